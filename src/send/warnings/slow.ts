/**
 * `TREADLE_SLOW`: sending a function and its arguments costs more than running it.
 *
 * The sender times a sample of its sends, and all of them while they are slow. A function whose sends add up gets an
 * account, one for all senders, to which workers add the time of its runs. A worker gives the warning, since only the
 * end of a run can show that it is due.
 */
import { types } from 'node:util';
import { COLD_SEND_MS, SLOW_SEND_MS, TIME_RUNS_AFTER_MS, WARN_OF_SENDS_AFTER_MS } from '../../core/base/budgets.js';
import { isThenable } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { mem } from '../../core/memory/memory.js';
import { intern, loadText } from '../../core/memory/text.js';
import { isWanted, Note, noteFor, warn } from '../../core/process/warnings.js';
import { planFor } from '../closure/plan.js';
import { placeOfCaller } from '../program/engine/place.js';
import { checks } from './load.js';

const enum Account {
  MeanSend = Note.Words,
  Runs,
  RunTime,
  /** The place and the text of the warning, once the sends have cost enough. */
  Complaint,
  IsClosed,
  Words,
}

const FEW_WORDS = 256;
/** In microseconds. Runs that have taken so long are worth their sends, and their sum must not overflow. */
const LONGEST_RUNS = 1e8;
const SAMPLE_EVERY = 61;
const TIMED_AFTER_SLOW = 64;
const LARGE_WORDS = 4096;
const MOST_ACCOUNTS = 256;

const tallies = new Map<number, { time: number; sends: number; wasSlow: boolean; account: number }>();
/** Functions that have been sent before, with whether they capture nothing. */
const repeated = new WeakMap<Function, boolean | undefined>();
/** At 0 or less, sends are timed. */
let untimed = -TIMED_AFTER_SLOW;
let isSilenced: boolean | undefined;

/** The time, if this send is to be timed, and otherwise 0. */
export function startTiming(): number {
  return --untimed > 0 ? 0 : now();
}

/** Whether the function is made once and captures nothing, so that no remedy is left to make its send quicker. */
function isAtItsCheapest(fn: Function): boolean {
  if (!repeated.has(fn)) {
    repeated.set(fn, undefined);
    return false;
  }
  if (repeated.get(fn) === undefined) {
    const plan = planFor(fn);
    repeated.set(fn, plan.how !== 'value' || plan.code.names.length === 0);
  }
  return repeated.get(fn)!;
}

/** The address of the place, and on a second line the message. It is 0 if the checks cannot be loaded. */
function storeComplaint(fn: Function, args: readonly unknown[], isLarge: boolean): number {
  try {
    return intern(`${placeOfCaller()}\n${checks().complaintAbout(fn, args, isLarge)}`);
  } catch {
    // A warning must never be why a send fails.
    return 0;
  }
}

/**
 * Returns the account to which the run is to add its time, or 0.
 * @param code The address of the function's code.
 * @param isFirst The send has paid for learning about the function, which no later one will.
 */
export function endTiming(
  began: number,
  code: number,
  fn: Function,
  args: readonly unknown[],
  words: number,
  isFirst: boolean,
): number {
  const time = now() - began;
  const isLarge = words >= LARGE_WORDS;
  const isSlow =
    time > SLOW_SEND_MS &&
    (!isFirst || words >= 64 * LARGE_WORDS) &&
    !(time < COLD_SEND_MS && words < FEW_WORDS && isAtItsCheapest(fn));
  if (isSlow) untimed = -TIMED_AFTER_SLOW;
  else untimed += 2;
  if (untimed > 0) untimed = SAMPLE_EVERY;
  if (isSlow && !tallies.has(code) && tallies.size < MOST_ACCOUNTS)
    tallies.set(code, { time: 0, sends: 0, wasSlow: false, account: 0 });
  const tally = tallies.get(code);
  if (!tally) return 0;
  // One slow send of a small message among quick ones has only met the garbage collector, or a busy machine.
  const counts = isSlow && (isLarge || tally.wasSlow);
  tally.wasSlow = isSlow;
  tally.sends++;
  if (!counts) return 0;
  tally.time += time;
  if (tally.time < TIME_RUNS_AFTER_MS) return 0;
  isSilenced ??= !isWanted('TREADLE_SLOW');
  if (isSilenced) return 0;
  tally.account ||= noteFor(code, Account.Words).note;
  const { account } = tally;
  if (mem[account + Account.IsClosed] !== 0) return 0;
  mem[account + Account.MeanSend] = (1000 * tally.time) / tally.sends;
  if (tally.time > WARN_OF_SENDS_AFTER_MS) mem[account + Account.Complaint] ||= storeComplaint(fn, args, isLarge);
  return account;
}

function addRun(account: number, began: number): void {
  const time = Math.min(1000 * (now() - began), LONGEST_RUNS);
  if (mem[account + Account.IsClosed] !== 0) return;
  const total = Atomics.add(mem, account + Account.RunTime, time) + time;
  const runs = Atomics.add(mem, account + Account.Runs, 1) + 1;
  const complaint = mem[account + Account.Complaint];
  const isDue = complaint !== 0 && total / runs < mem[account + Account.MeanSend];
  if (isDue || total >= LONGEST_RUNS) mem[account + Account.IsClosed] = 1;
  if (isDue) warn('TREADLE_SLOW', ...(loadText(complaint).split('\n') as [string, string]));
}

/** A function that does what `fn` does, and adds its time to the account. */
export function timed(fn: Function, account: number): (...args: unknown[]) => unknown {
  const run = function (this: unknown, ...args: unknown[]): unknown {
    const began = now();
    const result: unknown = Reflect.apply(fn, this, args);
    if (types.isPromise(result)) {
      return result.then((value) => {
        addRun(account, began);
        return value;
      });
    }
    if (!isThenable(result) && !types.isGeneratorObject(result)) addRun(account, began);
    return result;
  };
  return Object.defineProperty(run, 'name', { value: fn.name });
}
