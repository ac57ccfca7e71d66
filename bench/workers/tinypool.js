import * as work from '../work.js';

export default ([name, ...args]) => work[name](...args);
