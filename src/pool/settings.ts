/** Checks a pool's options, and makes the pool. */
import { availableParallelism } from 'node:os';
import { checkArray, checkInteger, checkNumber, checkOptional } from '../core/base/checks.js';
import { release } from '../core/memory/heap.js';
import { connect } from '../core/process/link.js';
import { FIRST_WORKER, Global, MAX_SLOTS, mem } from '../core/memory/memory.js';
import { OwnImports } from '../send/closure/own-imports.js';
import { encodeSetUp } from '../send/message.js';
import { checkEnvironment } from '../thread/environment.js';
import { checkLimits, type ResourceLimits, storeLimits } from '../thread/limits.js';
import { watchWorkers } from './state/events.js';
import { type PoolRules, PoolState } from './state/pool-state.js';

export type PoolSettings = { [Name in keyof PoolRules]?: number | undefined } & {
  threadNamePrefix?: string | undefined;
  initializer?: Function | undefined;
  initArgs?: readonly unknown[] | undefined;
  finalizer?: Function | undefined;
  resourceLimits?: ResourceLimits | undefined;
  env?: unknown;
  execArgv?: readonly string[] | undefined;
};

const MOST_WORKERS = MAX_SLOTS - FIRST_WORKER;
/** Each seat has a few words of shared memory for every task that it may run at once. */
const MOST_CONCURRENCY = 10_000;

function checkDuration(name: string, value: unknown): number {
  const ms = checkNumber(name, value);
  if (ms < 0) throw new RangeError(`${name} must be 0 or more milliseconds, or Infinity, but is ${ms}`);
  return ms;
}

function checkLimit(name: string, value: unknown): number {
  const limit = checkNumber(name, value);
  if (limit === Infinity || (Number.isInteger(limit) && limit > 0)) return limit;
  throw new RangeError(`${name} must be a positive integer, or Infinity for no limit, but is ${limit}`);
}

function checkHeapSize(name: string, value: unknown): number {
  const size = checkNumber(name, value);
  if (size > 0) return size;
  throw new RangeError(`${name} must be above 0 megabytes, or Infinity for no limit, but is ${size}`);
}

export function rulesOf(settings: PoolSettings): PoolRules {
  const { minWorkers = 0, idleTimeout = Infinity, maxTasksPerWorker = Infinity } = settings;
  checkInteger('minWorkers', minWorkers, 0, MOST_WORKERS);
  const {
    maxWorkers = Math.max(minWorkers, availableParallelism()),
    maxHeapMbPerWorker = Infinity,
    concurrency = 1,
    maxPending = Infinity,
    stopGrace = 200,
  } = settings;
  checkInteger('maxWorkers', maxWorkers, 1, MOST_WORKERS);
  if (minWorkers > maxWorkers)
    throw new RangeError(
      `minWorkers is ${minWorkers}, but the pool may have only ${maxWorkers}. Lower it, or allow more`,
    );
  return {
    minWorkers,
    maxWorkers,
    concurrency: checkInteger('concurrency', concurrency, 1, MOST_CONCURRENCY),
    idleTimeout: checkDuration('idleTimeout', idleTimeout),
    maxTasksPerWorker: checkLimit('maxTasksPerWorker', maxTasksPerWorker),
    maxHeapMbPerWorker: checkHeapSize('maxHeapMbPerWorker', maxHeapMbPerWorker),
    maxPending: checkLimit('maxPending', maxPending),
    stopGrace: checkDuration('stopGrace', stopGrace),
  };
}

function encodeHook(hook: Function | undefined, args: readonly unknown[], imports: OwnImports): number {
  return hook ? encodeSetUp(hook, args, imports) : 0;
}

function startKeptWorkers(pool: PoolState): void {
  try {
    for (const seat of pool.seats) if (pool.keeps(seat)) pool.addWorker([seat]);
  } catch (error) {
    release(pool.at);
    throw error;
  }
}

/** Returns a reference to the pool's block. */
export function openPool(className: string, settings: PoolSettings): number {
  const { threadNamePrefix, initializer, initArgs = [], finalizer } = settings;
  const rules = rulesOf(settings);
  checkOptional('threadNamePrefix', threadNamePrefix, 'string');
  checkOptional('initializer', initializer, 'function');
  checkArray('initArgs', initArgs);
  checkOptional('finalizer', finalizer, 'function');
  const limits = storeLimits(checkLimits(settings.resourceLimits));
  const environment = checkEnvironment(settings);
  connect();
  const setUp = encodeHook(initializer, initArgs, OwnImports.Changed);
  let tearDown: number;
  try {
    tearDown = encodeHook(finalizer, [], OwnImports.All);
  } catch (error) {
    release(setUp);
    throw error;
  }
  const prefix = threadNamePrefix || `${className}-${Atomics.add(mem, Global.PoolNames, 1) >>> 0}`;
  const pool = PoolState.create(rules, { prefix, environment, limits, initializer: setUp, finalizer: tearDown });
  watchWorkers(pool);
  startKeptWorkers(pool);
  return pool.at;
}
