// Threads import this file too, so it must not load node:test.
import assert from 'node:assert/strict';
import {
  BoundedSemaphore,
  Condition,
  dumpThreads,
  Event,
  Lock,
  RLock,
  RWLock,
  Semaphore,
  sleepAsync,
  Thread,
} from 'treadle';

/** Far longer than any wait that works. */
export const LONG = { timeout: 30_000 };
export const FORMS = ['blocking', 'async'];

/** Everything that one thread holds at a time, with the `waitingFor.kind` of its waiters. */
export const EXCLUSIVE = [
  { name: 'Lock', kind: 'Lock', make: () => new Lock() },
  { name: 'RLock', kind: 'RLock', make: () => new RLock() },
  { name: 'RWLock.write', kind: 'RWLock', make: () => new RWLock().write },
  { name: 'Condition', kind: 'RLock', make: () => new Condition() },
  { name: 'Condition(Lock)', kind: 'Lock', make: () => new Condition(new Lock()) },
  { name: 'Semaphore', kind: 'Semaphore', make: () => new Semaphore() },
  { name: 'BoundedSemaphore', kind: 'Semaphore', make: () => new BoundedSemaphore() },
];

/** Calls a method or its async twin. Either way the outcome is a promise. */
export async function call(form, object, method, ...args) {
  return object[form === 'async' ? `${method}Async` : method](...args);
}

/** As `call`, with the name of the error in place of a rejection. */
export function outcome(form, object, method, ...args) {
  return call(form, object, method, ...args).catch((error) => error.name);
}

const hasBegun = new WeakMap();

export function announceAndRun(began, target, ...args) {
  began.set();
  return target(...args);
}

/** Starts a daemon, so that a failed test does not keep its file alive. */
export function start(target, ...args) {
  const began = new Event();
  const thread = new Thread({ target: announceAndRun, args: [began, target, ...args], daemon: true });
  hasBegun.set(thread, began);
  return thread.start();
}

export function times(count, make) {
  return Array.from({ length: count }, (_, i) => make(i));
}

export function results(threads) {
  return Promise.all(threads.map((thread) => thread.resultAsync(LONG)));
}

/** Runs `target` on another thread, and blocks for its result. */
export function elsewhere(target, ...args) {
  return start(target, ...args).result(LONG);
}

export async function until(isTrue) {
  const deadline = performance.now() + LONG.timeout;
  while (!isTrue()) {
    assert.ok(performance.now() < deadline, `never came true: ${isTrue}`);
    await sleepAsync(1);
  }
}

/** Resolves once all the threads sleep in a wait of this kind. */
export async function parked(kind, ...threads) {
  // dumpThreads() spends a second on a worker that is still starting.
  for (const thread of threads) await hasBegun.get(thread).waitAsync(LONG);
  await until(() => {
    const dump = dumpThreads();
    return threads.every((thread) => {
      if (!thread.isAlive) assert.fail(`the thread did not wait, and gave ${thread.result()}`);
      return dump.find(({ ident }) => ident === thread.ident)?.waitingFor?.kind === kind;
    });
  });
}

/** Starts a thread that makes one call, and resolves once it sleeps there. Its result is the `outcome`. */
export async function waiter(kind, form, object, method, ...args) {
  const thread = start(outcome, form, object, method, ...args);
  await parked(kind, thread);
  return thread;
}

/** Takes a lock and lets go of it. */
export async function visit(form, lock, options) {
  const won = await outcome(form, lock, 'acquire', options);
  if (won === true) lock.release();
  return won;
}

/** Whether another thread could take the lock now. */
export function isFree(lock) {
  return elsewhere(visit, 'blocking', lock, { timeout: 0 });
}

/** Burns time without letting the event loop turn, to vary who wins a race. */
export function spin(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

/** Checks that `wait` takes at least `ms`, and gives its result. */
export async function lasting(ms, wait) {
  const began = performance.now();
  const result = await wait();
  const elapsed = performance.now() - began;
  assert.ok(elapsed >= ms, `a wait of ${ms} ms ended after ${elapsed}`);
  return result;
}
