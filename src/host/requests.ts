/** Waiting for the calls that Node.js has under way in this worker, such as a write to a file or a look-up. */
import { access } from 'node:fs';
import { devNull } from 'node:os';
import { alarm, setImmediate } from '../core/base/deadline.js';

interface Request {
  oncomplete?: Function;
  promise?: Promise<unknown>;
}

type Filter = (request: Request) => boolean;

const internals = process as unknown as { _getActiveRequests?(): Request[] };

export const isFileRequest: Filter = (request) => /^(FSReq|FileHandle)/.test(request.constructor.name);

export const isAnyRequest: Filter = (request) =>
  Boolean(request.oncomplete ?? request.promise) || isFileRequest(request);

export function findRequest(filter: Filter): Request | undefined {
  return internals._getActiveRequests?.().find(filter);
}

function whenDone(request: Request, then: () => void): void {
  const { oncomplete, promise } = request;
  if (promise) promise.then(then, then);
  else if (oncomplete) request.oncomplete = (...args: unknown[]) => (then(), oncomplete.apply(request, args));
  // The closing of a `FileHandle` tells nobody else of its end. A later request to the same threads ends after it began.
  else access(devNull, then);
}

/**
 * Waits for them, and for those that they lead to, for `patience` milliseconds at most. It calls `then` in the very turn
 * in which none is left, since a timer may begin another in the next.
 */
export function afterRequests(filter: Filter, patience: number, then: (areDone: boolean) => void): void {
  let isOver = false;
  const finish = (areDone: boolean): void => ((isOver = true), stopAlarm(), then(areDone));
  const stopAlarm = alarm(patience, () => finish(false));
  const look = (): void => {
    if (isOver) return;
    const request = findRequest(filter);
    if (request) whenDone(request, () => setImmediate(look));
    else finish(true);
  };
  look();
}
