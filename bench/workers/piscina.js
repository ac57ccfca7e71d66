import { move } from 'piscina';
import * as work from '../work.js';

export default ([name, ...args]) => (name === 'touch' ? move(work.touch(args[0])) : work[name](...args));
