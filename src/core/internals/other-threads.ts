/** What Node.js lets slip about other threads. */
import type { MessagePort } from 'node:worker_threads';
import { reportMissing } from './probe.js';

/** Posts a message. Returns whether the port's other end still exists, or undefined if the runtime does not tell. */
export function postAndCheck(port: MessagePort, message: unknown): boolean | undefined {
  const hasReceiver: unknown = port.postMessage(message);
  if (typeof hasReceiver === 'boolean') return hasReceiver;
  reportMissing(
    'the result of port.postMessage()',
    "If treadle's supervisor dies, a blocking wait of the main thread will not notice. Give such waits a timeout, or " +
      'use their async forms',
  );
  return undefined;
}

/** The `threadId` of a worker that the inspector announces, which shows only in its title. `NaN` if it does not. */
export function threadIdInTitle(title: string): number {
  return Number(/^\[worker (\d+)\]/.exec(title)?.[1]);
}
