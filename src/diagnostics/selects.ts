/** What a thread's `select` waits for. A dump asks the thread, so that a select need write nothing down. */
import type { WaitKind } from '../core/base/wait-kinds.js';
import { offerToInspector } from '../core/internals/globals.js';
import { boot } from '../core/memory/memory.js';
import { mySlot } from '../core/memory/thread-table.js';
import { evaluateIn } from '../thread/stack.js';

type Sources = Record<string, WaitKind> | undefined;

const KEY = 'treadle.describeSelect';
let describeOwn = (): Sources => undefined;

/** Sets what describes this thread's latest select. It may be called in the middle of anything. */
export function describeSelectsWith(describe: () => Sources): void {
  describeOwn = describe;
  offerToInspector(KEY, () => JSON.stringify(describe()), { mayBeInSandbox: !boot });
}

/** The sources of the select in which the slot's thread waits, by key. Undefined if it has left that by now. */
export function sourcesOfSelect(slot: number): Sources {
  if (slot === mySlot) return describeOwn();
  const [text] = evaluateIn([slot], `process[Symbol.for('${KEY}')]?.()`);
  return typeof text === 'string' ? (JSON.parse(text) as Sources) : undefined;
}
