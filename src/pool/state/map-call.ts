/** The message that all workers of a map read: its functions, and how to find its items where the pages have only positions. */
import type { Positions } from '../../data/splitting.js';
import { begin, open, put, putCallee, Readers } from '../../send/message.js';
import { finishCall } from '../../send/propagate.js';
import type { Combine } from './fold.js';

export type Callee = (...args: unknown[]) => unknown;

export interface MapCall {
  /** Of a `fold`, this is `add`. */
  readonly fn: Callee;
  /** Only a `mapReduce` sends it. A `fold` goes on adding where a `mapReduce` combines. */
  readonly combine?: Combine | undefined;
  /** Only a `fold` has it. */
  readonly create?: (() => unknown) | undefined;
  /** A small `initial` of a `mapReduce`, with which a worker can try `combine` out. */
  readonly initial?: unknown;
  /** The input, if it splits. A page's item is then the number of a part. */
  readonly positions?: Positions | undefined;
  /** Only a `forRange` has it: its `n`. A page's item is then one worker's turn at taking parts. */
  readonly loopSize?: number | undefined;
  /** How many positions, or indexes of a loop, make a part. */
  readonly span?: number | undefined;
}

export function encodeMapCall({ fn, combine, create, initial, positions, loopSize, span }: MapCall): number {
  const encoder = begin(Readers.Many);
  putCallee(encoder, fn, create ? 'add' : fn);
  for (const [name, callee] of [
    ['combine', combine],
    ['create', create],
  ] as const) {
    if (callee) putCallee(encoder, callee, name);
    else put(encoder, undefined, name);
  }
  for (const value of [initial, positions, loopSize, span]) put(encoder, value, 'items');
  return finishCall(encoder);
}

export function readMapCall(message: number): MapCall {
  const decoder = open(message, Readers.Many);
  const next = <T>(): T => decoder.value() as T;
  return {
    fn: next(),
    combine: next(),
    create: next(),
    initial: next(),
    positions: next(),
    loopSize: next(),
    span: next(),
  };
}
