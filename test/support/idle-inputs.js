// The async inputs that a map must be able to close while they are idle, on a pool and on a cluster alike.
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { Queue } from 'treadle';

/** Each gives an input, and ways to add an item, to end it, and to see whether it was closed. */
export const IDLE_INPUTS = {
  'a stream'() {
    const stream = new PassThrough({ objectMode: true });
    return { input: stream, add: (n) => stream.write(n), end: () => stream.end(), isClosed: () => stream.destroyed };
  },
  readline() {
    const stream = new PassThrough();
    let isClosed = false;
    const input = createInterface({ input: stream }).on('close', () => (isClosed = true));
    return { input, add: (n) => stream.write(`${n}\n`), end: () => stream.end(), isClosed: () => isClosed };
  },
  'a web stream'() {
    let controller, isClosed;
    const input = new ReadableStream({ start: (given) => (controller = given), cancel: () => (isClosed = true) });
    return { input, add: (n) => controller.enqueue(n), end: () => controller.close(), isClosed: () => isClosed };
  },
  'a Queue'() {
    const queue = new Queue();
    const isClosed = () => (queue.put('kept'), setImmediate().then(() => queue.size === 1));
    return { input: queue, add: (n) => queue.put(n), end: () => queue.shutdown(), isClosed };
  },
};
