/** Locks that a thread gives up whenever it blocks. */
import { WaitMode } from '../core/wait/block.js';
import { callSync, checkFunction, wrongType } from '../core/base/checks.js';
import { me } from '../core/memory/thread-table.js';
import { Lock, mutexOfLock } from './lock.js';
import type { Mutex } from './mutex.js';

/** The locks of all the sections that this thread is in, by key, and those of them that it holds right now. */
const wanted = new Map<number, Mutex>();
const held = new Set<Mutex>();

function releaseAll(): void {
  for (const mutex of held) mutex.unlock();
  held.clear();
}

function tryTakeNow(mutexes: Mutex[]): boolean {
  for (const mutex of mutexes) {
    if (!mutex.tryLockFast()) return false;
    held.add(mutex);
  }
  return true;
}

/** Takes the wanted locks. It only ever waits in the order of their keys, so sections cannot deadlock each other. */
function takeAll(mode: WaitMode, except: readonly Mutex[] = []): void {
  const missing = [...wanted.values()].filter((mutex) => !held.has(mutex) && !except.includes(mutex));
  if (tryTakeNow(missing)) return;
  releaseAll();
  const taken: Mutex[] = [];
  try {
    for (const [, mutex] of [...wanted].sort(([a], [b]) => a - b)) {
      if (except.includes(mutex)) continue;
      mutex.lock(Infinity, mode);
      taken.push(mutex);
    }
  } finally {
    for (const mutex of taken) held.add(mutex);
  }
}

/** @internal Gives up the sections' locks for a wait, and returns what takes them back. */
export function suspendSections(): (() => void) | undefined {
  if (held.size === 0) return undefined;
  // A Condition over one of the locks has let go of it already, and takes it back by itself.
  const lent = [...held].filter((mutex) => mutex.holder() !== me.ident);
  for (const mutex of lent) held.delete(mutex);
  releaseAll();
  return () => {
    const away = lent.filter((mutex) => mutex.holder() !== me.ident);
    for (const mutex of lent) {
      if (!away.includes(mutex)) held.add(mutex);
    }
    try {
      takeAll(WaitMode.Firm, away);
    } finally {
      for (const mutex of away) held.add(mutex);
    }
  };
}

/**
 * Runs `fn` with the locks held. They are taken in a fixed order, and given up whenever the thread blocks in one of
 * the library's waits, so sections never deadlock. Another thread may therefore get in during such a wait.
 */
export function criticalSection<T>(locks: Lock | readonly Lock[], fn: () => T): T {
  const mutexes = (Array.isArray(locks) ? (locks as unknown[]) : [locks]).map((lock) => {
    if (!(lock instanceof Lock)) throw wrongType('locks', 'a Lock or an array of them', lock);
    return mutexOfLock(lock);
  });
  checkFunction('fn', fn);
  const added: Mutex[] = [];
  for (const mutex of mutexes) {
    if (wanted.has(mutex.gate.key)) continue;
    wanted.set(mutex.gate.key, mutex);
    added.push(mutex);
  }
  try {
    takeAll(WaitMode.Normal);
    return callSync('A critical section ends when its function returns, so that must not be async', fn);
  } finally {
    for (const mutex of added) {
      wanted.delete(mutex.gate.key);
      if (held.delete(mutex)) mutex.unlock();
    }
    takeAll(WaitMode.Firm);
  }
}
