/** The errors for work that ended with no error of its own. */
import {
  BrokenExecutorError,
  CancelledError,
  ThreadDiedError,
  ThreadError,
  TimeoutError,
} from '../../core/base/errors.js';
import { open, Readers } from '../../send/message.js';
import { failureText, markRead } from '../../future/unread-failures.js';
import { Health, type PoolState } from './pool-state.js';
import { Status } from './work.js';

/** An actor's calls fail with the cause itself. */
function brokenError({ cause: message, failure, isActor }: PoolState): Error {
  const cause = message === 0 ? new ThreadDiedError(failureText(failure)) : open(message, Readers.Many).value();
  if (isActor) return cause as Error;
  const words = cause instanceof Error ? `: ${cause.message}` : '';
  return new BrokenExecutorError(`The pool is broken, since a worker could not be set up${words}`, { cause });
}

/** @param entry The supervisor's entry among the unread failures, for a death or a timeout. */
export function errorFor(pool: PoolState, status: Status, entry: number): Error {
  if (status === Status.Broken) return brokenError(pool);
  if (status === Status.Cancelled) return new CancelledError('The task was cancelled before it started');
  const text = entry === 0 ? 'The worker died' : failureText(entry);
  return status === Status.TimedOut ? new TimeoutError(text) : new ThreadDiedError(text);
}

/** Why the pool takes no more work. */
export function refusalOf(pool: PoolState): Error {
  if (pool.health !== Health.Broken) {
    const closed = pool.isActor ? `The actor "${pool.prefix}" is shut down, so it takes no more calls` : undefined;
    return new ThreadError(closed ?? 'The pool is shut down, so it takes no more tasks');
  }
  markRead(pool.failure);
  return brokenError(pool);
}
