/** Warnings: written at once, and once for each place in the source across all threads. */
import { ThreadError } from '../base/errors.js';
import { allocate, cleared, free } from '../memory/heap.js';
import { Global, mem } from '../memory/memory.js';
import { intern } from '../memory/text.js';
import { flagGroups } from './program.js';
import { printError } from './output.js';
import { isNode } from './runtime.js';

export type WarningCode =
  `TREADLE_${'SETUP' | 'SIGNAL' | 'MODULE_STATE' | 'STALE_LOOP' | 'LOST_WRITE' | 'HOLLOW' | 'IDENTITY' | 'INDEX' | 'SLOW' | 'LIMIT' | 'PAUSED' | 'AWAIT' | 'COMBINE' | 'IGNORED_STOP' | 'RUNTIME'}`;

/** What all threads know about warnings is a list of notes that only grows. */
export const enum Note {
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

/** Two warnings never throw: they are about no fault of the program, and come where an error would lose work. */
function isStrict(code: WarningCode): boolean {
  return process.env.TREADLE_STRICT === '1' && code !== 'TREADLE_SLOW' && code !== 'TREADLE_RUNTIME';
}

/** Whether `warn` would do anything. Strictness was asked for by name, so only a flag that names the code undoes it. */
export function isWanted(code: WarningCode): boolean {
  const flags = allFlags();
  if (flags.includes(`--disable-warning=${code}`)) return false;
  return isStrict(code) || (process.env.NODE_NO_WARNINGS !== '1' && !flags.includes('--no-warnings'));
}

/** The addresses of all notes. */
export function allNotes(): number[] {
  const notes: number[] = [];
  for (let note = Atomics.load(mem, Global.Warned); note !== 0; note = mem[note + Note.Previous]) notes.push(note);
  return notes;
}

/**
 * The one note that all threads have for `key`, an address that is never freed. A new note's further words are 0.
 * @param words Its size, with `Note.Words` of its own.
 */
export function noteFor(key: number, words: number): { note: number; isNew: boolean } {
  for (;;) {
    const newest = Atomics.load(mem, Global.Warned);
    for (let note = newest; note !== 0; note = mem[note + Note.Previous])
      if (mem[note + Note.Key] === key) return { note, isNew: false };
    const note = cleared(allocate(words, 0), words);
    mem.set([key, newest], note + Note.Key);
    if (Atomics.compareExchange(mem, Global.Warned, newest, note) === newest) return { note, isNew: true };
    free(note);
  }
}

/**
 * Prints a warning, once for its code and place. Under `TREADLE_STRICT` it throws instead, each time.
 * @param place A file and a line.
 * @param text What will go wrong, and the remedy.
 */
export function warn(code: WarningCode, place: string, text: string): void {
  if (!isWanted(code)) return;
  if (isStrict(code)) throw Object.assign(new ThreadError(`[${code}] ${place}: ${text}`), { code });
  if (noteFor(intern(`${code} ${place}`), Note.Words).isNew) printError(`Warning [${code}] ${place}: ${text}`);
}

/** Tells what will not work without a private member of Node.js. Other runtimes lack most, as the manual says. */
export function warnOfMissingMember(name: string, loss: string): void {
  if (isNode) warn('TREADLE_RUNTIME', name, `Node.js ${process.versions.node} lacks this, or has changed it. ${loss}`);
}
