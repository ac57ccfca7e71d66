/** The stack and heap limits of workers. */
import { checkInteger, checkNumber, checkOptions } from '../core/base/checks.js';
import { Global, mem } from '../core/memory/memory.js';
import { intern, loadText } from '../core/memory/text.js';
import { allFlags, warn } from '../core/process/warnings.js';
import { placeOfCaller } from '../send/program/engine/place.js';

/** Limits on a thread's memory, in megabytes, as for a `Worker`. */
export interface ResourceLimits {
  /** The heap for new objects. */
  maxYoungGenerationSizeMb?: number | undefined;
  /** The main heap. A thread that outgrows it ends with `ThreadDiedError`. */
  maxOldGenerationSizeMb?: number | undefined;
  /** The space for compiled code. */
  codeRangeSizeMb?: number | undefined;
  /** The stack. The `stackSize` option overrides it. */
  stackSizeMb?: number | undefined;
}

const KEYS = ['maxYoungGenerationSizeMb', 'maxOldGenerationSizeMb', 'codeRangeSizeMb', 'stackSizeMb'] as const;
/** The young generation is three semi-spaces. */
const HEAP_FLAGS = [
  ['maxOldGenerationSizeMb', /^--max-(old-space-size(-percentage)?|heap-size)=/, 1],
  ['maxYoungGenerationSizeMb', /^--max-(semi-space|heap)-size=/, 3],
] as const;
const MB = 2 ** 20;
const MAX_STACK = 2 ** 30;
/** A worker cannot boot on much less. */
const STACK_FLOOR_MB = 0.5;

function checkStackSize(bytes: number): number {
  return bytes === 0 ? 0 : checkInteger('stackSize', bytes, 32768, MAX_STACK);
}

/**
 * Sets the stack size, in bytes, of threads that start later, and returns the previous size. 0 is Node's default.
 * With no argument it only reads. A size below 512 KiB acts as 512 KiB.
 */
export function stackSize(bytes?: number): number {
  if (bytes === undefined) return Atomics.load(mem, Global.StackSize);
  return Atomics.exchange(mem, Global.StackSize, checkStackSize(bytes));
}

/** Warns of limits that V8's heap flags override: those hold for every thread of the process. */
function checkOverrides(limits: ResourceLimits): void {
  for (const [key, names, scale] of HEAP_FLAGS) {
    const flag = limits[key] === undefined ? undefined : allFlags().findLast((each) => names.test(each));
    const size = Number(flag?.split('=')[1]);
    if (!(size > 0) || size * scale === limits[key]) continue;
    warn(
      'TREADLE_LIMIT',
      placeOfCaller(),
      `${key}: ${limits[key]} will have no effect, because ${flag} sets the heap of every thread of the process. ` +
        'Take that flag out of the command line and NODE_OPTIONS.',
    );
  }
}

export function checkLimits(given: ResourceLimits | undefined, stackBytes?: number): ResourceLimits | undefined {
  if (given === undefined && stackBytes === undefined) return undefined;
  checkOptions(given, KEYS);
  const limits: ResourceLimits = {};
  for (const key of KEYS) {
    if (given?.[key] === undefined) continue;
    const size = checkNumber(key, given[key]);
    const most = key === 'stackSizeMb' ? MAX_STACK / MB : 2 ** 24;
    if (size <= 0 || size > most) throw new RangeError(`${key} must be above 0 and at most ${most}, but is ${size}`);
    limits[key] = size;
  }
  checkOverrides(limits);
  if (stackBytes !== undefined) limits.stackSizeMb = checkStackSize(stackBytes) / MB;
  return limits;
}

/** A number that is equal for equal limits, and 0 for Node's defaults. */
export function storeLimits(limits: ResourceLimits | undefined): number {
  const stackMb = limits?.stackSizeMb ?? stackSize() / MB;
  if (limits === undefined && stackMb === 0) return 0;
  const stackSizeMb = stackMb === 0 ? undefined : Math.max(stackMb, STACK_FLOOR_MB);
  return intern(JSON.stringify({ ...limits, stackSizeMb }));
}

export function loadLimits(address: number): ResourceLimits {
  return address === 0 ? {} : (JSON.parse(loadText(address)) as ResourceLimits);
}
