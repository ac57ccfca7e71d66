/**
 * The calls that Node.js has under way in this thread, such as a write to a file or a look-up. A public list names
 * them. Only a private one gives the requests themselves, which tell of their end.
 */
import { access } from 'node:fs';
import { devNull } from 'node:os';
import { probe } from './probe.js';

interface Request {
  oncomplete?: Function;
  promise?: Promise<unknown>;
}

export type RequestKind = 'file' | 'any';

const FILE = /^(FSReq|FileHandle|CloseReq)/;
const NETWORK = /^(Get(Addr|Name)InfoReq|Connect)Wrap$/;

const requestLister = probe({
  name: 'process._getActiveRequests',
  find() {
    const list = (process as { _getActiveRequests?(): Request[] })._getActiveRequests?.bind(process);
    return Array.isArray(list?.()) ? list : undefined;
  },
});

/** Whether Node's public list has a request of that kind. */
export function hasRequest(kind: RequestKind): boolean {
  return process.getActiveResourcesInfo().some((name) => FILE.test(name) || (kind === 'any' && NETWORK.test(name)));
}

function findRequest(kind: RequestKind): Request | undefined {
  const isWanted = (request: Request): boolean =>
    Boolean(request.oncomplete ?? request.promise) && (kind === 'any' || FILE.test(request.constructor.name));
  return requestLister()?.().find(isWanted);
}

function whenDone(request: Request, then: () => void): void {
  const { oncomplete, promise } = request;
  if (promise) {
    promise.then(then, then);
    return;
  }
  request.oncomplete = (...args: unknown[]): unknown => {
    then();
    return oncomplete!.apply(request, args);
  };
}

/** Calls `then` once one request of that kind may have ended. Returns false, and never calls it, if there is none. */
export function tryWatchRequest(kind: RequestKind, then: () => void): boolean {
  const request = findRequest(kind);
  if (request) whenDone(request, then);
  // A request that is out of reach, or that tells nobody of its end, is followed by one of ours to the same threads.
  else if (hasRequest(kind)) access(devNull, then);
  else return false;
  return true;
}
