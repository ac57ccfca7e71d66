/**
 * A one-word lock for the library's own short sections.
 *
 *   0                  free
 *   ident << 1         held
 *   ident << 1 | 1     held, and somebody may be parked: the release unparks every thread that wants a latch
 *
 * A thread can die at any instruction, so a latch whose holder has died is simply taken over. Code under a latch
 * must therefore keep its data valid after every single store, and must never run code of the user's.
 * The supervisor must never wait for a latch: the holder may be dead, and only the supervisor can find that out.
 */
import { mem } from './memory.js';
import { canSpin } from '../base/spin.js';
import { Area } from './slot.js';
import { hasDied, me, mySlot, park, slotAt, slotCount, unpark, unparkCount } from './thread-table.js';

const PARKED = 1;
const SPINS = canSpin ? 200 : 0;

export function latch(words: Int32Array, at: number): void {
  if (Atomics.compareExchange(words, at, 0, me.ident << 1) !== 0) latchSlowly(words, at);
}

export function tryLatch(words: Int32Array, at: number): boolean {
  const word = Atomics.load(words, at);
  const isFree = word === 0 || hasDied(word >> 1);
  return isFree && Atomics.compareExchange(words, at, word, (me.ident << 1) | (word & PARKED)) === word;
}

export function unlatch(words: Int32Array, at: number): void {
  if (Atomics.exchange(words, at, 0) & PARKED) unparkLatchWaiters();
}

export function latched<T>(words: Int32Array, at: number, section: () => T): T {
  latch(words, at);
  try {
    return section();
  } finally {
    unlatch(words, at);
  }
}

/** The word that is 1 while the slot's thread waits for some latch. */
function wantsLatchAt(slot: number): number {
  return slotAt(slot).addressOf(Area.WantsLatch);
}

function latchSlowly(words: Int32Array, at: number): void {
  const mine = me.ident << 1;
  for (let spins = SPINS; spins > 0; spins--) {
    if (Atomics.load(words, at) === 0 && Atomics.compareExchange(words, at, 0, mine) === 0) return;
  }
  Atomics.store(mem, wantsLatchAt(mySlot), 1);
  for (;;) {
    const unparks = unparkCount();
    const word = Atomics.load(words, at);
    if (word === 0 || hasDied(word >> 1)) {
      if (Atomics.compareExchange(words, at, word, mine | (word & PARKED)) === word) break;
    } else if (Atomics.compareExchange(words, at, word, word | PARKED) === word) {
      park(unparks, Infinity);
    }
  }
  Atomics.store(mem, wantsLatchAt(mySlot), 0);
}

function unparkLatchWaiters(): void {
  for (let slot = slotCount() - 1; slot >= 0; slot--) {
    if (Atomics.load(mem, wantsLatchAt(slot)) !== 0) unpark(slot);
  }
}
