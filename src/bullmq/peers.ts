/** BullMQ and its Redis client, which the program installs itself. */
import type * as BullMQ from 'bullmq';
import { ThreadError } from '../index.js';

/* eslint-disable @typescript-eslint/no-require-imports -- An import could not say what to install. */
function load<T>(peer: () => T): T {
  try {
    return peer();
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new ThreadError('treadle/bullmq needs BullMQ and its Redis client. Run `npm install bullmq ioredis`', {
      cause,
    });
  }
}

export const bullmq: typeof BullMQ = load(() => require('bullmq') as typeof BullMQ);

// A range in the manifest would make `npm install treadle` fail in a program that has an older BullMQ for its own use.
if (!('getBackend' in bullmq.Queue.prototype)) {
  throw new ThreadError('treadle/bullmq needs BullMQ 6 or later. Run `npm install bullmq@latest`');
}

/** Throws if the program has made BullMQ keep its queues in another database. */
export function checkBackend(): void {
  if (bullmq.getDefaultBackendFactory() !== (bullmq.createPostgresBackend as unknown)) return;
  throw new ThreadError(
    'treadle/bullmq works only on Redis, but the default backend of BullMQ is PostgreSQL. Leave the default alone, and give that backend to each of your own queues',
  );
}

/** Older ones drop unanswered commands if a socket closes before Redis has greeted it. */
export const OLDEST_IOREDIS = '5.3.1';

/** Whether ioredis is older than that. It throws if ioredis is missing. */
export function isIoredisOutdated(): boolean {
  load(() => require('ioredis') as unknown);
  try {
    const { version } = require('ioredis/package.json') as { version: string };
    return version.localeCompare(OLDEST_IOREDIS, 'en', { numeric: true }) < 0;
  } catch {
    // Only a newer release could hide its manifest.
    return false;
  }
}
