import { parentPort } from 'node:worker_threads';
import { expose } from 'comlink';
import nodeEndpoint from 'comlink/dist/esm/node-adapter.mjs';
import { Counter } from '../actor-work.js';

expose(new Counter(), nodeEndpoint(parentPort));
