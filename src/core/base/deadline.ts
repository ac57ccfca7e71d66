/** Clocks, timers, and the options of a wait. */
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { checkNumber, checkOptions, wrongType } from './checks.js';

/** The options of a blocking wait. */
export interface WaitOptions {
  /** Milliseconds to wait. `0` never blocks. Default: forever. */
  timeout?: number | undefined;
}

/** The options of an async wait. */
export interface AsyncWaitOptions extends WaitOptions {
  /** Aborts the wait, which then rejects with the signal's reason and takes nothing. */
  signal?: AbortSignal | undefined;
}

// Taken at load, so that a test framework's fake timers cannot stall the library.
export const { setTimeout, clearTimeout, setImmediate } = timers;

/** Milliseconds on this thread's monotonic clock. */
export const now: () => number = performance.now.bind(performance);

/** Milliseconds on a monotonic clock that all threads share. Slower than `now`. */
export function processClock(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** What a negative timeout means: Python refuses it for locks and queues, and reads it as 0 elsewhere. */
export type Negative = 'refuse' | 'zero';

export function checkTimeout(timeout: unknown, negative: Negative): number {
  if (timeout === undefined) return Infinity;
  const ms = checkNumber('timeout', timeout);
  if (ms < 0 && negative === 'refuse') {
    throw new RangeError(`timeout must not be negative, but is ${ms}. Leave it out to wait forever`);
  }
  return Math.max(ms, 0);
}

const BLOCKING_KEYS = ['timeout'];
const ASYNC_KEYS = ['timeout', 'signal'];

export function timeoutOf(options: WaitOptions | undefined, negative: Negative, keys = BLOCKING_KEYS): number {
  if (options === undefined) return Infinity;
  checkOptions(options, keys);
  return checkTimeout(options.timeout, negative);
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal !== undefined && (typeof signal?.aborted !== 'boolean' || typeof signal.addEventListener !== 'function')) {
    throw wrongType('signal', 'an AbortSignal', signal);
  }
}

/** As `timeoutOf`, and throws the reason of a signal that is already aborted. */
export function asyncTimeoutOf(options: AsyncWaitOptions | undefined, negative: Negative, keys = ASYNC_KEYS): number {
  if (options === undefined) return Infinity;
  const timeout = timeoutOf(options, negative, keys);
  checkSignal(options.signal);
  if (options.signal?.aborted) throw options.signal.reason;
  return timeout;
}

/** The checked options of an async wait. It throws the reason of a signal that is already aborted. */
export function asyncLimitsOf(
  options: AsyncWaitOptions | undefined,
  negative: Negative,
): { timeout: number; signal: AbortSignal | undefined } {
  return { timeout: asyncTimeoutOf(options, negative), signal: options?.signal };
}

export function timeLeft(deadline: number): number {
  return deadline === Infinity ? Infinity : Math.max(0, deadline - now());
}

/** A timer that never fires early, however long the delay. Returns a function that cancels it. */
export function alarm(delay: number, ring: () => void): () => void {
  const deadline = now() + delay;
  const arm = (ms: number): NodeJS.Timeout => setTimeout(check, Math.min(Math.ceil(ms), 0x7fffffff));
  const check = (): void => {
    const left = timeLeft(deadline);
    if (left > 0) timer = arm(left);
    else ring();
  };
  let timer = arm(delay);
  return () => clearTimeout(timer);
}
