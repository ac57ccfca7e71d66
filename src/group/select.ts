/** `select`: its arguments, its types, and the path on which a source is ready at once. */
import { checkOptional, wrongType } from '../core/base/checks.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { turnIfDue } from '../core/wait/loop.js';
import { finishWait } from '../future/inbox.js';
import { importsFor } from '../send/message.js';
import { itemIn, Taken } from '../shared/channel.js';
import { Queue } from '../shared/queue.js';
import { Event } from '../sync/event.js';
import { isSource, NONE, Selection, type Source, tryTakeNow } from './selection.js';
import type { Waitable } from './wait.js';

/** What `select` can wait for: a queue of any kind, an `Event`, a `Future` or a `Thread`. */
export type Selectable = Queue<unknown> | Event | Waitable;

/** What `select` returns: the key of the source that it chose, and what that gave. Testing `key` narrows `value`. */
export type Selected<S> = {
  [K in keyof S & (string | number)]: { key: `${K}`; value: SelectedValue<S[K]> };
}[keyof S & (string | number)];

type SelectedValue<S> = S extends Queue<infer Item> ? Item : S extends Event ? true : S;

/** How `select` chooses among sources that are ready together. */
export interface SelectOptions {
  /** Takes the first in the order of the keys. Default: false, which takes one at random, so that none starves. */
  biased?: boolean | undefined;
}

const BLOCKING_KEYS = ['timeout', 'biased'];
const ASYNC_KEYS = ['timeout', 'biased', 'signal'];
const KINDS = 'a Queue, a LifoQueue, a PriorityQueue, an Event, a Future or a Thread';

/** For an item that is read before anything else can take one. */
const scratch = new Taken();
let random = 1;

function sourcesIn(sources: object): Source[] {
  const isObject = typeof sources === 'object' && sources !== null && !Array.isArray(sources);
  const values = isObject ? Object.values(sources) : [];
  if (values.length === 0) {
    throw wrongType('sources', `an object such as { job: queue, stop: event }, in which each is ${KINDS}`, sources);
  }
  for (let i = 0; i < values.length; i++) {
    if (!isSource(values[i])) throw wrongType(`The source "${Object.keys(sources)[i]}"`, KINDS, values[i]);
  }
  return values as Source[];
}

/** Where the search begins. A counter would fall into step with a loop that selects twice, and starve a source. */
function firstIndex(count: number, options: SelectOptions | undefined): number {
  checkOptional('biased', options?.biased, 'boolean');
  if (options?.biased) return 0;
  random = (Math.imul(random, 1103515245) + 12345) & 0x3fffffff;
  return (random >> 8) % count;
}

function valueOf(source: Source, taken: Taken): unknown {
  if (source instanceof Queue) return itemIn(taken);
  if (source instanceof Event) return true;
  finishWait();
  return source;
}

function nothingReady(keys: string[], timeout: number): TimeoutError {
  return new TimeoutError(`None of the sources { ${keys.join(', ')} } was ready in ${timeout} ms`);
}

/**
 * Blocks until one of the sources is ready, takes from that one alone, and returns its key and value: a queue's item,
 * `true` for an event, or the future or thread itself, unread. Throws `TimeoutError` on timeout, and `ShutDownError`
 * once all its queues are shut down and empty.
 * @example const { key, value } = select({ job: queue, stop: event });
 */
export function select<S extends Record<keyof S, Selectable>>(
  sources: S,
  options?: WaitOptions & SelectOptions,
): Selected<S> {
  const timeout = timeoutOf(options, 'zero', BLOCKING_KEYS);
  const values = sourcesIn(sources);
  const keys = Object.keys(sources);
  const first = firstIndex(values.length, options);
  const index = tryTakeNow(values, first, scratch);
  if (index !== NONE) return { key: keys[index], value: valueOf(values[index], scratch) } as Selected<S>;
  const selection = new Selection(keys, values, first);
  try {
    selection.prepare(timeout, BLOCKING);
    if (!block(selection, timeout) && !selection.tryLastChance()) throw nothingReady(keys, timeout);
  } finally {
    selection.close();
  }
  const { chosen, taken } = selection;
  return { key: keys[chosen], value: valueOf(values[chosen], taken) } as Selected<S>;
}

/** The async twin of `select`. Unlike a `Promise.race` of gets, it leaves no losing wait behind to take an item. */
export async function selectAsync<S extends Record<keyof S, Selectable>>(
  sources: S,
  options?: AsyncWaitOptions & SelectOptions,
): Promise<Selected<S>> {
  const timeout = asyncTimeoutOf(options, 'zero', ASYNC_KEYS);
  const values = sourcesIn(sources);
  const keys = Object.keys(sources);
  const first = firstIndex(values.length, options);
  const taken = new Taken();
  let index = tryTakeNow(values, first, taken);
  if (index === NONE) {
    const selection = new Selection(keys, values, first, taken);
    try {
      selection.prepare(timeout, ASYNC);
      const isMet = await awaitDemand(selection, { timeout, signal: options?.signal });
      if (!isMet && !selection.tryLastChance()) throw nothingReady(keys, timeout);
    } finally {
      selection.close();
    }
    index = selection.chosen;
  } else {
    const turn = turnIfDue();
    if (turn) await turn;
  }
  const imports = taken.message === 0 ? undefined : importsFor(taken.message);
  if (imports) await imports;
  return { key: keys[index], value: valueOf(values[index], taken) } as Selected<S>;
}
