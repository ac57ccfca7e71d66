import * as work from '../server-work.js';

export default ([name, ...args]) => work[name](...args);
