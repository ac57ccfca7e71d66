/** A report of what every thread is doing. */
import type { WaitKind } from '../core/base/wait-kinds.js';
import { asyncWaitOf, blockingWaitOf } from '../core/wait/wait-status.js';
import { enumerate } from '../thread/current.js';
import { Kind, slotOf } from '../thread/record.js';
import { stacksOf } from '../thread/stack.js';
import { insideOf, type ThreadStatus } from '../thread/thread.js';
import { refreshWaits } from './waits.js';

/** What one thread is doing. */
export interface ThreadDump {
  /** As `Thread#name`. */
  name: string;
  /** As `Thread#ident`. */
  ident: number;
  /** As `Thread#status`. */
  status: ThreadStatus;
  /** As `Thread#daemon`. */
  daemon: boolean;
  /** The program's frames, innermost first, one a line. */
  stack: string;
  /** Its blocking wait, or else one of its async waits. `holder` is the ident of the thread in the way. */
  waitingFor?: { kind: WaitKind; holder?: number };
}

function waitOf(slot: number): ThreadDump['waitingFor'] {
  const wait = blockingWaitOf(slot) ?? asyncWaitOf(slot);
  return wait?.holder === 0 ? { kind: wait.kind } : wait;
}

/** What every thread is doing right now, also if it spins or is blocked. Needs the inspector. */
export function dumpThreads(): ThreadDump[] {
  const threads = enumerate().filter(
    (thread) => insideOf(thread).handle.record !== 0 || insideOf(thread).handle.threadKind === Kind.Main,
  );
  const slots = threads.map((thread) => insideOf(thread).handle.record).map((record) => record && slotOf(record));
  refreshWaits(slots);
  const waits = slots.map(waitOf);
  const stacks = stacksOf(slots, 'dumpThreads()');
  return threads.map(({ name, ident, status, daemon }, i) => ({
    name,
    ident: ident!,
    status,
    daemon,
    stack: stacks[i],
    ...(waits[i] && { waitingFor: waits[i] }),
  }));
}
