import * as work from '../real-work.js';

export default ([name, input]) => work[name](input);
