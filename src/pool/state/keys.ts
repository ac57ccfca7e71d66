/**
 * Which seat a key belongs to. Keys fall into a fixed number of buckets, and a bucket gets its seat when it is first
 * used. So a few keys spread evenly, which hashes alone do not, and any number of keys takes the same memory.
 */
import { allocate, Block, cleared } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import type { Seat } from './seat.js';
import * as tasks from './task.js';
import { Status } from './work.js';

const BUCKETS = 2039;
/** A seat with work counts as having so many more buckets. It is small, since a bucket outlasts that work. */
const BUSY_WEIGHT = 4.5;

function scramble(text: string, factor: number): number {
  let hash = text.length;
  for (let i = 0; i < text.length; i++) {
    hash = Math.imul(hash ^ text.charCodeAt(i), factor);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** A number of 53 bits that stands for the key. Two keys with one hash would only take turns. */
export function hashOfKey(key: string | number): number {
  const text = `${key} ${typeof key}`;
  return (scramble(text, 0x9e3779b1) >>> 11) * 2 ** 32 + (scramble(text, 0x6c8e9cf5) >>> 0);
}

/** A block with a word for each bucket, which is 0 or one more than its seat's index, and each seat's count of them. */
export function createKeyTable(seats: number): number {
  const words = Block.Holds + BUCKETS + seats;
  return cleared(allocate(words, 0), words);
}

/** A task stays on its track for a moment after its result shows, which is just when the next is submitted. */
function seemsBusy(seat: Seat): boolean {
  return seat.hasOwnWork || seat.tracks.some(({ task }) => task !== 0 && tasks.statusOf(task) >= Status.Running);
}

export function seatInTable(table: number, seats: readonly Seat[], hash: number): Seat {
  const bucket = table + Block.Holds + (hash % BUCKETS);
  const counts = table + Block.Holds + BUCKETS;
  if (Atomics.load(mem, bucket) === 0) {
    const weights = seats.map((seat) => mem[counts + seat.index] + (seemsBusy(seat) ? BUSY_WEIGHT : 0));
    const index = weights.indexOf(Math.min(...weights));
    if (Atomics.compareExchange(mem, bucket, 0, index + 1) === 0) Atomics.add(mem, counts + index, 1);
  }
  return seats[mem[bucket] - 1];
}
