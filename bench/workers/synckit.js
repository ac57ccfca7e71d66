import { runAsWorker } from 'synckit';
import { Counter } from '../actor-work.js';

const counter = new Counter();
runAsWorker((n, withIo) => counter.addLater(n, withIo));
