/** Warnings: written at once, and once for each place in the source across all threads. */
import { ThreadError } from '../base/errors.js';
import { allocate, free } from '../memory/heap.js';
import { Global, mem } from '../memory/memory.js';
import { intern } from '../memory/text.js';
import { flagGroups } from './link.js';
import { printError } from './output.js';

export type WarningCode =
  `TREADLE_${'SETUP' | 'MODULE_STATE' | 'STALE_LOOP' | 'LOST_WRITE' | 'SLOW' | 'LIMIT' | 'PAUSED'}`;

/** The warnings that were given form a list that only grows. */
const enum Given {
  Key = 2,
  Previous = 3,
  Words = 4,
}

/** Each flag of the command line and of `NODE_OPTIONS`, as `--name` or `--name=value`, in the order that Node.js reads. */
export function allFlags(): string[] {
  const fromEnvironment = (process.env.NODE_OPTIONS ?? '').replaceAll('"', '').split(/(?:^|\s+)(?=-)/);
  return [...fromEnvironment.map((flag) => flag.trim().split(/\s+/)), ...flagGroups()].map((words) =>
    words.join('=').replace(/^[^=]+/, (name) => name.replaceAll('_', '-')),
  );
}

function isStrict(code: WarningCode): boolean {
  return process.env.TREADLE_STRICT === '1' && code !== 'TREADLE_SLOW';
}

/** Whether `warn` would do anything. Strictness was asked for by name, so only a flag that names the code undoes it. */
export function isWanted(code: WarningCode): boolean {
  const flags = allFlags();
  if (flags.includes(`--disable-warning=${code}`)) return false;
  return isStrict(code) || (process.env.NODE_NO_WARNINGS !== '1' && !flags.includes('--no-warnings'));
}

function isFirstToSay(key: number): boolean {
  for (;;) {
    const newest = Atomics.load(mem, Global.Warned);
    for (let at = newest; at !== 0; at = mem[at + Given.Previous]) if (mem[at + Given.Key] === key) return false;
    const entry = allocate(Given.Words, 0);
    mem.set([key, newest], entry + Given.Key);
    if (Atomics.compareExchange(mem, Global.Warned, newest, entry) === newest) return true;
    free(entry);
  }
}

/**
 * Under `TREADLE_STRICT` it throws instead, each time.
 * @param place A file and a line.
 * @param text What will go wrong, and the remedy.
 */
export function warn(code: WarningCode, place: string, text: string): void {
  if (!isWanted(code)) return;
  if (isStrict(code)) throw Object.assign(new ThreadError(`[${code}] ${place}: ${text}`), { code });
  if (isFirstToSay(intern(`${code} ${place}`))) printError(`Warning [${code}] ${place}: ${text}`);
}
