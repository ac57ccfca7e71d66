/**
 * Making shared memory count towards garbage collection. V8 sees neither a shared buffer nor the heap's blocks, so a
 * thread that drops small handles to much memory would keep it all. The memory goes only when every thread has
 * collected its handle, so each thread counts the growth of the whole heap and vault, whoever caused it.
 */
import { HEAP_SHRINK_DELAY_MS, IDLE_COLLECTION_MS, SMALL_COLLECTION_DELAY_MS } from '../base/budgets.js';
import { clearTimeout, setImmediate, setTimeout } from '../base/deadline.js';
import { collectNow, collectSoon, weighAsOrdinaryBuffer } from './collection.js';
import { giveAllLists } from './free-lists.js';
import { bytesInUse } from './heap.js';
import { mySlot } from './thread-table.js';
import { postedKiB, vaultKiB } from './vault-words.js';

const LEAST_BUDGET = 32 * 2 ** 20;
/** How much an idle thread's own memory must have grown for its heap to be shrunk. */
const IDLE_GROWTH = 8 * 2 ** 20;
const LITTLE = 2 ** 20;
const HUGE_GROWTH = 96 * 2 ** 20;
/** From this size on, a shared buffer is worth letting go of by itself. */
export const LARGE_BUFFER: number = 2 ** 20;

/** Something that keeps shared memory for objects of this thread. */
export interface Keeper {
  /** Whether a collection could free any. */
  keepsAny?(): boolean;
  /** A collection is coming: a cache must stop keeping things alive. */
  loosen?(): void;
  /** A collection has just ended, on a thread that may never run finalizers. */
  sweep?(): void;
}

export const keepers: Keeper[] = [];

let budget = LEAST_BUDGET;
let counted = 0;
let hasCountedSinceIdle = false;
let lowestLevel = Infinity;
/** What has been counted since a collection was put on the event loop, while that has not turned. */
let overdue: number | undefined;
/** The size of V8's heap, at a time when little of it was garbage. */
let liveBytes = Infinity;
let checkedBytes = LEAST_BUDGET / 2;
let bytesWhenIdle = 0;
const countedBuffers = new WeakSet<SharedArrayBuffer>();
/** Since the last collection: the least that this thread's buffers have taken, and the growth that has been counted. */
let lowestBufferBytes = Infinity;
let countedBufferBytes = 0;

function sharedBytes(): number {
  return bytesInUse() + (vaultKiB() + postedKiB()) * 1024;
}

/**
 * Counts a new object that stands for shared memory, and collects if it is time. The cleanups of dead ones may run
 * inside.
 */
export function countTowardsCollection(bytes: number): void {
  const level = sharedBytes();
  hasCountedSinceIdle = true;
  if (level < lowestLevel) lowestLevel = level;
  counted += bytes;
  const spent = counted + level - lowestLevel;
  if (spent < budget) return;
  // V8's heap may have grown since the budget was set.
  if (overdue === undefined) budget = Math.max(budget, process.memoryUsage().heapUsed / 2);
  if (spent < budget) return;
  counted = 0;
  lowestLevel = level;
  lowestBufferBytes = Infinity;
  countedBufferBytes = 0;
  collect(spent);
}

/**
 * Counts a buffer that this thread has made, once. A large one that dies young needs no full collection, so of those
 * only what stays allocated counts.
 */
export function countOwnBuffer(buffer: SharedArrayBuffer): void {
  const bytes = buffer.byteLength;
  if (bytes < LARGE_BUFFER) return countTowardsCollection(bytes);
  if (countedBuffers.has(buffer)) return;
  countedBuffers.add(buffer);
  weighAsOrdinaryBuffer(bytes);
  const { arrayBuffers } = process.memoryUsage();
  lowestBufferBytes = Math.min(lowestBufferBytes, arrayBuffers - bytes);
  const growth = Math.max(0, arrayBuffers - lowestBufferBytes - countedBufferBytes);
  countedBufferBytes += growth;
  countTowardsCollection(growth);
}

/**
 * Collects soon, or now if the event loop does not turn. A collection's time follows the size of V8's heap, so the
 * garbage that is allowed between two does too.
 */
function collect(spent: number): void {
  loosen();
  const { heapUsed } = process.memoryUsage();
  liveBytes = Math.min(liveBytes, heapUsed);
  budget = Math.max(LEAST_BUDGET, liveBytes / 2);
  if (overdue === undefined) {
    overdue = 0;
    setImmediate(() => {
      overdue = undefined;
      liveBytes = heapUsed;
      collectSoon();
    });
    return;
  }
  overdue += spent;
  if (overdue < 3 * liveBytes) return;
  overdue = 0;
  collectAndSweep();
}

function collectAndSweep(): void {
  collectNow();
  for (const keeper of keepers) keeper.sweep?.();
  liveBytes = process.memoryUsage().heapUsed;
  if (liveBytes <= 2 * checkedBytes) return;
  // What the sweep has let go still counts as live, and would allow more garbage each time.
  collectNow();
  liveBytes = process.memoryUsage().heapUsed;
  checkedBytes = liveBytes;
}

function loosen(): void {
  for (const keeper of keepers) keeper.loosen?.();
}

function ownBytes(): number {
  const { heapTotal, arrayBuffers } = process.memoryUsage();
  return heapTotal + arrayBuffers;
}

/** Gives this thread's garbage back once, unless the returned function is called first. Its event loop must be free. */
export function collectWhenIdle(): () => void {
  let timer = setTimeout(() => {
    loosen();
    giveAllLists(mySlot);
    const isUrgent = hasGrown(HUGE_GROWTH) || counted + sharedBytes() > LITTLE;
    // What has just been loosened is kept until this turn ends.
    timer = setTimeout(collectIfWorthIt, isUrgent ? 0 : SMALL_COLLECTION_DELAY_MS);
  }, IDLE_COLLECTION_MS);
  const collectIfWorthIt = (): void => {
    if (hasGrown(HUGE_GROWTH)) shrink();
    else {
      if (hasCountedSinceIdle || keepers.some((keeper) => keeper.keepsAny?.())) collectSoon();
      if (hasGrown(IDLE_GROWTH)) timer = setTimeout(shrink, HEAP_SHRINK_DELAY_MS);
    }
    counted = 0;
    hasCountedSinceIdle = false;
  };
  return () => clearTimeout(timer);
}

function hasGrown(bytes: number): boolean {
  return ownBytes() > Math.max(bytesWhenIdle * 1.25, bytesWhenIdle + bytes, LEAST_BUDGET);
}

/** Makes a full collection, the only kind that also shrinks V8's heap. */
function shrink(): void {
  collectNow();
  bytesWhenIdle = ownBytes();
}
