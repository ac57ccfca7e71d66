/** Answers the requests of `core/process/link.ts`. */
import { type MessagePort, receiveMessageOnPort, type TransferListItem } from 'node:worker_threads';
import { announceReply, type Request, type Service } from '../core/process/link.js';

const handlers: Service = {};
const drains = new Set<() => void>();
/** The things that an answer moves. */
export const movedWith: WeakMap<object, TransferListItem[]> = new WeakMap();

export function provide<S extends Service>(service: S): void {
  Object.assign(handlers, service);
}

/** Serves every request that has been sent, without waiting for its event. */
export function serveAllSent(): void {
  for (const drain of drains) drain();
}

/** Serves the slot's port. Returns a function that serves what a dead thread had already sent, and closes the port. */
export function serve(port: MessagePort, slot: number): () => void {
  const answer = (value: unknown): void => {
    try {
      port.postMessage({ value }, movedWith.get(value as object));
    } catch (error) {
      return refuse(error);
    }
    announceReply(slot);
  };
  const refuse = (error: unknown): void => {
    port.postMessage({ error: (error as Error).message });
    announceReply(slot);
  };
  const serveRequest = ([name, args, wantsReply]: Request): void => {
    const run = (): unknown => handlers[name](...(args as never[]));
    if (wantsReply) new Promise((resolve) => resolve(run())).then(answer, refuse);
    else run();
  };
  const drain = (): void => {
    for (let received = receiveMessageOnPort(port); received; received = receiveMessageOnPort(port)) {
      serveRequest(received.message as Request);
    }
  };
  port.on('message', serveRequest);
  drains.add(drain);
  return () => {
    drain();
    drains.delete(drain);
    port.close();
  };
}
