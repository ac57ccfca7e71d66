/** The events of a timeline that is being recorded. Any thread pushes them, with no latch, on one list in the heap. */
import { processClock } from '../core/base/deadline.js';
import { allocate, release } from '../core/memory/heap.js';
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

function push(span: number, category?: Category, name?: string): void {
  if (!isRecording() || Atomics.add(mem, Global.TimelineLength, 1) >= MAX_MARKS) return;
  const mark = [span, processClock(), me.ident, currentThread().name, category, name];
  const text = storeText(JSON.stringify(mark));
  const node = allocate(Node.Next + 1, 1);
  mem[node + Node.Text] = text;
  let first: number;
  do mem[node + Node.Next] = first = Atomics.load(mem, Global.Timeline);
  while (Atomics.compareExchange(mem, Global.Timeline, first, node) !== first);
}

/** Returns what ends the span. */
export function beginSpan(category: Category, name: string): () => void {
  const span = uniqueNumber();
  push(span, category, name);
  return () => push(span);
}

/** Empties the list, and returns its marks, oldest first. */
export function takeMarks(): Mark[] {
  const marks: Mark[] = [];
  for (let node = Atomics.exchange(mem, Global.Timeline, 0), next; node !== 0; node = next) {
    const [span, time, ident, thread, category, name] = JSON.parse(loadText(mem[node + Node.Text]));
    marks.push({ span, time, ident, thread, category: category ?? undefined, name });
    next = mem[node + Node.Next];
    release(node);
  }
  return marks.reverse();
}
