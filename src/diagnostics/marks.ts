/** The events of a timeline that is being recorded. Any thread pushes them, with no latch, on one list in the heap. */
import { processClock } from '../core/base/deadline.js';
import { allocate, release } from '../core/memory/heap.js';
import { blocksFrom, pushBlock } from '../core/memory/linked-stack.js';
import { Global, mem } from '../core/memory/memory.js';
import { me, uniqueNumber } from '../core/memory/thread-table.js';
import { loadText, storeText } from '../core/memory/text.js';
import { currentThread } from '../thread/current.js';

const enum Node {
  Text = 2,
  Next,
}

export const MAX_MARKS = 1_000_000;

export type Category = 'thread' | 'task' | 'wait' | 'async wait';

/** The beginning of a span, or with no `category` its end. */
export interface Mark {
  readonly span: number;
  readonly time: number;
  readonly ident: number;
  readonly thread: string;
  readonly category?: Category;
  readonly name?: string;
}

export function isRecording(): boolean {
  return mem[Global.IsRecording] !== 0;
}

/** Returns false if a timeline is being recorded already. */
export function tryStartRecording(): boolean {
  if (Atomics.compareExchange(mem, Global.IsRecording, 0, 1) !== 0) return false;
  Atomics.store(mem, Global.TimelineLength, 0);
  return true;
}

export function stopRecording(): void {
  Atomics.store(mem, Global.IsRecording, 0);
}

/** Whether marks were left out, since there were more than `MAX_MARKS`. */
export function hasOverflowed(): boolean {
  return mem[Global.TimelineLength] > MAX_MARKS;
}

function push(span: number, category?: Category, name?: string): void {
  if (!isRecording() || Atomics.add(mem, Global.TimelineLength, 1) >= MAX_MARKS) return;
  const mark = [span, processClock(), me.ident, currentThread().name, category, name];
  const text = storeText(JSON.stringify(mark));
  const node = allocate(Node.Next + 1, 1);
  mem[node + Node.Text] = text;
  pushBlock(Global.Timeline, node, Node.Next);
}

/** Marks the beginning of a span, and returns what ends it. */
export function beginSpan(category: Category, name: string): () => void {
  const span = uniqueNumber();
  push(span, category, name);
  return () => push(span);
}

/** Empties the list, and returns its marks, oldest first. */
export function takeMarks(): Mark[] {
  const newest = Atomics.exchange(mem, Global.Timeline, 0);
  return blocksFrom(newest, Node.Next).map((node) => {
    const [span, time, ident, thread, category, name] = JSON.parse(loadText(mem[node + Node.Text]));
    release(node);
    return { span, time, ident, thread, category: category ?? undefined, name };
  });
}
