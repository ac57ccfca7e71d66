/**
 * The failures that nobody has read yet. Each is filed as text when it happens, so that it can be printed
 * whatever has become of its thread: once only this list refers to it, or else at exit. Entries
 * are pushed with no latch, since the supervisor files some too.
 */
import { inspect } from 'node:util';
import { allocate, refCount, release, retain } from '../core/memory/heap.js';
import { latched, tryLatch, unlatch } from '../core/memory/latch.js';
import { blocksFrom, pushBlock } from '../core/memory/linked-stack.js';
import { Global, mem, SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { mySlot } from '../core/memory/thread-table.js';
import { keepFor, type Tie } from '../core/memory/ties.js';
import { printError } from '../core/process/output.js';
import { loadText, storeText } from '../core/memory/text.js';

const enum Entry {
  Title = 2,
  Text,
  Flags,
  Next,
}

const READ = 1;
const PRINTED = 2;
const MAX_TEXT = 20_000;

/** This thread sweeps too, since the supervisor may be the only one that files any. */
let untilSweep = 64;

export function describeError(error: unknown): string {
  try {
    return inspect(error);
  } catch {
    return 'an error that cannot be printed';
  }
}

/** Files a failure, and returns a reference to its entry. The title and the text are printed with nothing between. */
export function fileFailure(title: string, text: string): number {
  const parts = [storeText(title), storeText(text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text)];
  const entry = retain(allocate(Entry.Next + 1, 2));
  mem.set([...parts, 0], entry + Entry.Title);
  pushBlock(Global.UnreadFailures, entry, Entry.Next);
  if (Atomics.sub(mem, Global.UnreadGrowth, 1) <= 0) sweepFailures();
  return entry;
}

/** Files a failure that has no future to be read from, and prints it now. */
export function reportFailure(title: string, error: unknown): void {
  const entry = fileFailure(title, describeError(error));
  printFailure(entry);
  release(entry);
}

/** Keeps an entry for something from which it may yet be read. It takes over the reference. */
export function keepFailure(owner: object, entry: number): Tie {
  untilSweep--;
  if (untilSweep < 0) sweepFailures();
  return keepFor(owner, entry);
}

/** Unlinks what has been read, and prints and unlinks what nobody can read any more. */
export function sweepFailures(): void {
  if (!tryLatch(mem, Global.UnreadLatch)) return;
  try {
    // The supervisor must not wait for a reader of stderr.
    if (mySlot !== SUPERVISOR_SLOT) report(unreadEntries().filter((entry) => refCount(entry) === 1));
    untilSweep = Math.max(64, unlinkRead());
    Atomics.store(mem, Global.UnreadGrowth, untilSweep);
  } finally {
    unlatch(mem, Global.UnreadLatch);
  }
}

function isRead(entry: number): boolean {
  return (Atomics.load(mem, entry + Entry.Flags) & READ) !== 0;
}

/** Oldest first. */
function unreadEntries(): number[] {
  return blocksFrom(Atomics.load(mem, Global.UnreadFailures), Entry.Next).filter((entry) => !isRead(entry));
}

function report(entries: number[]): void {
  for (const entry of entries) {
    // Its last holder may have read it just before letting go.
    if (isRead(entry)) continue;
    Atomics.store(mem, Global.HadUnread, 1);
    printFailure(entry);
    markRead(entry);
  }
}

/** Takes the entries that were read off the list, and returns how many are left. */
function unlinkRead(): number {
  let kept = 0;
  let link: number = Global.UnreadFailures;
  for (let entry = Atomics.load(mem, link); entry !== 0; entry = Atomics.load(mem, link)) {
    if (!isRead(entry)) {
      link = entry + Entry.Next;
      kept++;
    } else if (Atomics.compareExchange(mem, link, entry, mem[entry + Entry.Next]) === entry) release(entry);
  }
  return kept;
}

export function failureText(entry: number): string {
  return loadText(mem[entry + Entry.Text]);
}

export function markRead(entry: number): number {
  if (entry !== 0) Atomics.or(mem, entry + Entry.Flags, READ);
  return entry;
}

export function markPrinted(entry: number): void {
  Atomics.or(mem, entry + Entry.Flags, PRINTED);
}

export function printFailure(entry: number): void {
  if (Atomics.or(mem, entry + Entry.Flags, PRINTED) & PRINTED) return;
  printError(loadText(mem[entry + Entry.Title]) + failureText(entry));
}

/** Prints the unread failures that are not printed yet, oldest first. Returns whether any has gone unread. */
export function printUnread(): boolean {
  latched(mem, Global.UnreadLatch, () => report(unreadEntries()));
  return Atomics.load(mem, Global.HadUnread) !== 0;
}
