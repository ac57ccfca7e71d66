/**
 * Reading a settled promise on a thread that is blocked, where no microtask runs. V8 queues a reaction in the context
 * of its handler, and a context can have a queue of its own, which runs after each of its scripts.
 */
import { types } from 'node:util';
import { type Context, createContext, runInContext, Script } from 'node:vm';

type Handler = (value: unknown) => void;

let sandbox: { context: Context; adopt(handler: Handler): Handler; nothing: Script } | undefined;

/** Has a handler called by the first `runPeeks` after the promise has settled. Other thenables cannot be read so. */
export function peekAt(promise: PromiseLike<unknown>, onValue: Handler, onError: Handler): void {
  if (!types.isPromise(promise)) return;
  if (!sandbox) {
    const context = createContext({}, { microtaskMode: 'afterEvaluate' });
    const adopt = runInContext('(handler) => (value) => handler(value)', context) as (handler: Handler) => Handler;
    sandbox = { context, adopt, nothing: new Script('') };
  }
  void Promise.prototype.then.call(promise, sandbox.adopt(onValue), sandbox.adopt(onError));
}

export function runPeeks(): void {
  sandbox?.nothing.runInContext(sandbox.context);
}
