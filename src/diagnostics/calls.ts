/** The actors' calls that a thread runs and waits for. A dump asks the thread, so that a call need write nothing down. */
import { offerToInspector } from '../core/internals/globals.js';
import { boot } from '../core/memory/memory.js';
import { mySlot } from '../core/memory/thread-table.js';
import { evaluateIn } from '../thread/stack.js';

export interface CallNames {
  /** Only an actor's thread has it. */
  readonly running?: string[] | undefined;
  /** The method of the call that its latest wait was for. */
  readonly awaited?: string | undefined;
}

const KEY = 'treadle.describeCalls';
let listRunning: (() => string[]) | undefined;
let awaited: string | undefined;
let isOffered = false;

function describeOwn(): CallNames {
  return { running: listRunning?.(), awaited };
}

function offer(): void {
  if (!isOffered) offerToInspector(KEY, () => JSON.stringify(describeOwn()), { mayBeInSandbox: !boot });
  isOffered = true;
}

/** Sets what lists the calls of the actor that this thread is. It may be called in the middle of anything. */
export function describeCallsWith(list: (() => string[]) | undefined): void {
  listRunning = list;
  offer();
}

export function noteAwaitedCall(name: string | undefined): void {
  awaited = name;
  offer();
}

/** By slot. */
export function callsOf(slots: number[]): Map<number, CallNames> {
  const others = slots.filter((slot) => slot !== mySlot);
  const texts = evaluateIn(others, `process[Symbol.for('${KEY}')]?.()`);
  const parse = (text: unknown): CallNames => (typeof text === 'string' ? (JSON.parse(text) as CallNames) : {});
  return new Map([[mySlot, describeOwn()], ...others.map((slot, i) => [slot, parse(texts[i])] as const)]);
}
