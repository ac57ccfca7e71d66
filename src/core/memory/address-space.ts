/**
 * Staying within a limit on address space, as `ulimit -v` sets. V8 aborts the process when it cannot reserve what a
 * new worker needs, so under such a limit the library asks for less, and checks first.
 */
import { readFileSync } from 'node:fs';
import type { ResourceLimits, Worker } from 'node:worker_threads';
import { ThreadError } from '../base/errors.js';

const MIB = 2 ** 20;
/** With this much left, a worker may reserve what Node.js likes: over 500 MiB, nearly all for compiled code. */
const PLENTY_MIB = 16384;
const CODE_MIB = 48;
/** Beside its code and stack, a worker soon takes a heap, and an arena of the C library's. */
const WORKER_MIB = 96;
/** Left alone, for the heaps of the threads that run. */
const SPARE_MIB = 192;

let limit: number | undefined;
/** Promised to workers that have not yet reserved it. */
let promisedMib = 0;
const refusals = new WeakSet<object>();

function numberIn(file: string, pattern: RegExp): number {
  try {
    return Number(pattern.exec(readFileSync(`/proc/self/${file}`, 'latin1'))?.[1]);
  } catch {
    return NaN;
  }
}

function readLimit(): number {
  if (process.platform !== 'linux') return Infinity;
  return numberIn('limits', /^Max address space +(\d+)/m) || Infinity;
}

/** How many more bytes the process may reserve. `Infinity` if there is no limit, or the system does not tell. */
export function addressSpaceLeft(): number {
  limit ??= readLimit();
  if (limit === Infinity) return limit;
  // The file cannot be read while descriptors are short, and then no worker can start either.
  const usedKib = numberIn('status', /^VmSize:\s+(\d+)/m) || 0;
  return limit - usedKib * 1024;
}

/** Whether it is the error of a worker that did not fit. */
export function isLackOfAddressSpace(failure: unknown): boolean {
  return refusals.has(failure as object);
}

/** Calls `start` with limits that fit, or throws. */
export function startIfItFits(asked: ResourceLimits, start: (limits: ResourceLimits) => Worker): Worker {
  const leftMib = addressSpaceLeft() / MIB - promisedMib;
  if (leftMib === Infinity) return start(asked);
  const codeRangeSizeMb = asked.codeRangeSizeMb ?? (leftMib < PLENTY_MIB ? CODE_MIB : undefined);
  const neededMib = (codeRangeSizeMb ?? 512) + (asked.stackSizeMb ?? 4) + WORKER_MIB;
  if (neededMib + SPARE_MIB > leftMib) {
    const refusal = new ThreadError(
      `The limit of ${Math.round(limit! / MIB)} MiB on the address space of the process leaves no room for another ` +
        'thread. Raise it (ulimit -v), or run fewer threads at once',
    );
    refusals.add(refusal);
    throw refusal;
  }
  const worker = start({ ...asked, codeRangeSizeMb });
  const settle = (): void => {
    promisedMib -= neededMib;
    worker.off('online', settle).off('exit', settle);
  };
  promisedMib += neededMib;
  return worker.on('online', settle).on('exit', settle);
}
