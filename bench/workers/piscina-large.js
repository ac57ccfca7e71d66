import * as work from '../large-work.js';

export default ([name, ...args]) => work[name](...args);
