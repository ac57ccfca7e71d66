/** A series of waits, written once as a generator, and its blocking and async drivers. */
import { type Awaited, waitFor, waitForAsync } from '../../future/inbox.js';

/** What a step can wait for in this thread's inbox. */
export interface News extends Awaited {
  /** Has the listener called by the collection that finds it. Returns the undoing. */
  subscribe(listener: () => void): () => void;
}

export class Wait {
  readonly news: News;
  readonly timeout: number;

  constructor(news: News, timeout: number) {
    this.news = news;
    this.timeout = timeout;
  }
}

/**
 * Yields each wait, and returns a `T`. The error of a wait is thrown at its `yield`. Only the async driver may be given
 * a promise, or `undefined` in the place of one.
 */
export type Steps<T> = Generator<Wait | Promise<unknown> | undefined, T, undefined>;

export function runBlocking<T>(steps: Steps<T>): T {
  let step = steps.next();
  while (!step.done) {
    const { news, timeout } = step.value as Wait;
    try {
      waitFor(news, timeout);
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next();
  }
  return step.value;
}

/** @param signal Ends a `Wait` with its reason. */
export async function runAsync<T>(steps: Steps<T>, signal?: AbortSignal): Promise<T> {
  let step = steps.next();
  while (!step.done) {
    const wait = step.value;
    try {
      if (wait instanceof Wait) {
        await waitForAsync(wait.news, (listener) => wait.news.subscribe(listener), wait.timeout, signal);
        signal?.throwIfAborted();
      } else await wait;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next();
  }
  return step.value;
}
