/**
 * The failures that nobody has read yet. Each is filed as text when it happens, so that the exit handler can print
 * it whatever has become of its thread. Entries are pushed with no latch, since the supervisor files some too.
 */
import { inspect } from 'node:util';
import { allocate, release, retain } from '../core/memory/heap.js';
import { latched, tryLatch, unlatch } from '../core/memory/latch.js';
import { Global, mem } from '../core/memory/memory.js';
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

export function describeError(error: unknown): string {
  try {
    return inspect(error);
  } catch {
    return 'an error that cannot be printed';
  }
}

/** Returns a reference to the entry. The title and the text are printed with nothing between them. */
export function fileFailure(title: string, text: string): number {
  const parts = [storeText(title), storeText(text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text)];
  const entry = retain(allocate(Entry.Next + 1, 2));
  mem.set([...parts, 0], entry + Entry.Title);
  let first: number;
  do mem[entry + Entry.Next] = first = Atomics.load(mem, Global.UnreadFailures);
  while (Atomics.compareExchange(mem, Global.UnreadFailures, first, entry) !== first);
  if (Atomics.sub(mem, Global.UnreadGrowth, 1) <= 0) sweepFailures();
  return entry;
}

/** Files a failure that has no future to be read from, and prints it now. */
export function reportFailure(title: string, error: unknown): void {
  const entry = fileFailure(title, describeError(error));
  printFailure(entry);
  release(entry);
}

/** Unlinks what has been read. */
export function sweepFailures(): void {
  if (!tryLatch(mem, Global.UnreadLatch)) return;
  let kept = 0;
  for (let link: number = Global.UnreadFailures, entry; (entry = Atomics.load(mem, link)) !== 0;) {
    if (!(Atomics.load(mem, entry + Entry.Flags) & READ)) {
      link = entry + Entry.Next;
      kept++;
    } else if (Atomics.compareExchange(mem, link, entry, mem[entry + Entry.Next]) === entry) release(entry);
  }
  Atomics.store(mem, Global.UnreadGrowth, Math.max(64, kept));
  unlatch(mem, Global.UnreadLatch);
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

/** Prints the unread failures that are not printed yet, oldest first. Returns whether any is unread. */
export function printUnread(): boolean {
  return latched(mem, Global.UnreadLatch, () => {
    const unread: number[] = [];
    for (let entry = Atomics.load(mem, Global.UnreadFailures); entry !== 0; entry = mem[entry + Entry.Next]) {
      if (!(Atomics.load(mem, entry + Entry.Flags) & READ)) unread.push(entry);
    }
    unread.reverse().forEach(printFailure);
    return unread.length > 0;
  });
}
