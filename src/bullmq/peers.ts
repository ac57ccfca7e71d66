/** BullMQ and its Redis client, which the program installs itself. */
import type * as BullMQ from 'bullmq';
import { ThreadError } from '../index.js';

function load(): typeof BullMQ {
  try {
    /* eslint-disable @typescript-eslint/no-require-imports -- An import could not say what to install. */
    require('ioredis');
    return require('bullmq') as typeof BullMQ;
    /* eslint-enable @typescript-eslint/no-require-imports */
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new ThreadError('treadle/bullmq needs BullMQ and its Redis client. Run `npm install bullmq ioredis`', {
      cause,
    });
  }
}

export const bullmq: typeof BullMQ = load();

// A range in the manifest would make `npm install treadle` fail in a program that has an older BullMQ for its own use.
if (!('getBackend' in bullmq.Queue.prototype)) {
  throw new ThreadError('treadle/bullmq needs BullMQ 6 or later. Run `npm install bullmq@latest`');
}
