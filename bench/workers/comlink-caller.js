import { parentPort } from 'node:worker_threads';
import { expose } from 'comlink';
import nodeEndpoint from 'comlink/dist/umd/node-adapter.js';
import { callBack } from '../work.js';

expose(callBack, nodeEndpoint(parentPort));
