/** Finding the threads that wait for each other. */
import { enumerate } from '../thread/current.js';
import { slotOf } from '../thread/record.js';
import { insideOf, type Thread } from '../thread/thread.js';
import { refreshWaits } from './waits.js';

/**
 * The cycles of threads that block on each other through locks and joins. Each thread of a cycle waits for the next.
 * A cycle counts only if all its threads stayed blocked while each saw the next in its way, so a busy program has none.
 */
export function findDeadlocks(): Thread[][] {
  const bySlot = new Map<number, Thread>();
  for (const thread of enumerate()) {
    const { record } = insideOf(thread).view;
    if (record !== 0) bySlot.set(slotOf(record), thread);
  }
  const stuck = refreshWaits([...bySlot.keys()]);
  const byIdent = new Map(
    [...stuck].map(([slot, holder]) => [bySlot.get(slot)!.ident!, { thread: bySlot.get(slot)!, holder }]),
  );
  const cycles: Thread[][] = [];
  for (const start of byIdent.keys()) {
    const path: Thread[] = [];
    let ident = start;
    for (let step = byIdent.get(ident); step !== undefined; step = byIdent.get(ident)) {
      byIdent.delete(ident);
      path.push(step.thread);
      ident = step.holder;
    }
    const first = path.findIndex((thread) => thread.ident === ident);
    if (first >= 0) cycles.push(path.slice(first));
  }
  return cycles;
}
