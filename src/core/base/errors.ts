/** The library's error classes. */

/** Misuse of a thread or a primitive, and the base of every error that treadle defines. */
export class ThreadError extends Error {
  /** A stable identifier made from the class name, such as `ERR_TREADLE_SHUT_DOWN`. */
  declare readonly code: string;
}

/** A value cannot cross to another thread. The message gives the path to it and what to do instead. */
export class SendError extends ThreadError {}
/** A wait, or a pool task, ran out of time. */
export class TimeoutError extends ThreadError {}
/** The thread or task was cancelled, or asked to stop. */
export class CancelledError extends ThreadError {}
/** `interruptMain()` broke a wait of the main thread. */
export class InterruptedError extends ThreadError {}
/** A queue had no item in time. */
export class EmptyError extends ThreadError {}
/** A queue had no room in time. */
export class FullError extends ThreadError {}
/** The queue is shut down. */
export class ShutDownError extends ThreadError {}
/** The barrier is broken, or was reset while this party waited. */
export class BrokenBarrierError extends ThreadError {}
/** The pool cannot run tasks, because a worker could not be set up. See `cause`. */
export class BrokenExecutorError extends ThreadError {}
/** The thread was ended by `process.exit()`, by running out of heap or by `terminate()`. */
export class ThreadDiedError extends ThreadError {}
/** A thread died while it held this lock. Repair what the lock guards, then call `recover()`. */
export class OwnerDiedError extends ThreadError {}
/** The wait could never end, so it was refused. */
export class DeadlockError extends ThreadError {}

export const errorClasses = {
  ThreadError,
  SendError,
  TimeoutError,
  CancelledError,
  InterruptedError,
  EmptyError,
  FullError,
  ShutDownError,
  BrokenBarrierError,
  BrokenExecutorError,
  ThreadDiedError,
  OwnerDiedError,
  DeadlockError,
};

// Names come from the keys, since a minifier may rename the classes.
for (const [name, { prototype }] of Object.entries(errorClasses)) {
  const words = name.replace(/Error$/, '').replace(/[A-Z]/g, '_$&');
  const code = `ERR_TREADLE${words.toUpperCase()}`;
  Object.defineProperties(prototype, {
    name: { value: name, writable: true, configurable: true },
    code: { value: code, writable: true, configurable: true },
  });
}
