/** A report of what every thread is doing. */
import type { WaitKind } from '../core/base/wait-kinds.js';
import { ROOT_SLOT } from '../core/memory/memory.js';
import { asyncWaitOf, blockingWaitOf } from '../core/wait/wait-status.js';
import { enumerate } from '../thread/current.js';
import { Kind, scopeOf, slotOf } from '../thread/record.js';
import { stacksOf } from '../thread/stack.js';
import { insideOf, type Thread, type ThreadStatus } from '../thread/thread.js';
import { type CallNames, callsOf } from './calls.js';
import { sourcesOfSelect } from './selects.js';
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
  /**
   * Its blocking wait, or else one of its async waits. `holder` is the ident of the thread in the way. For a `select`,
   * `sources` has the kind of each source, by its key. For a call, `actor` and `method` are their names.
   */
  waitingFor?: { kind: WaitKind; holder?: number; sources?: Record<string, WaitKind>; actor?: string; method?: string };
  /** For an actor that is busy: the methods that it is running, or the names of functions given to `submit`. */
  calls?: string[];
  /** The scope whose child it is: a number for it, the ident of the thread that opened it, and that call's file and line. */
  scope?: { id: number; owner: number; place: string };
}

function waitOf(slot: number, threads: Thread[], { awaited }: CallNames): ThreadDump['waitingFor'] {
  const wait = blockingWaitOf(slot) ?? asyncWaitOf(slot);
  if (wait?.kind === 'select') return { kind: wait.kind, sources: sourcesOfSelect(slot) ?? {} };
  const actor = wait?.kind === 'Actor' ? threads.find(({ ident }) => ident === wait.holder)?.name : undefined;
  if (actor !== undefined) return { ...wait!, actor, ...(awaited !== undefined && { method: awaited }) };
  return wait?.holder === 0 ? { kind: wait.kind } : wait;
}

function isInTable(thread: Thread): boolean {
  const { record, threadKind } = insideOf(thread).view;
  return record !== 0 || threadKind === Kind.Main;
}

/** An actor's thread is a pool's worker. */
function mayHaveCalls(thread: Thread, slot: number): boolean {
  const kind = (blockingWaitOf(slot) ?? asyncWaitOf(slot))?.kind;
  return kind === 'Actor' || (kind !== 'idle' && insideOf(thread).view.threadKind === Kind.PoolWorker);
}

function slotOfThread(thread: Thread): number {
  const { record } = insideOf(thread).view;
  return record === 0 ? ROOT_SLOT : slotOf(record);
}

function scopeOfThread(thread: Thread): ThreadDump['scope'] {
  const { record } = insideOf(thread).view;
  const scope = record === 0 ? undefined : scopeOf(record);
  return scope && { id: scope.id, owner: scope.ownerIdent, place: scope.place };
}

/** What every thread is doing right now, also if it spins or is blocked. Needs the inspector. */
export function dumpThreads(): ThreadDump[] {
  const threads = enumerate().filter(isInTable);
  const slots = threads.map(slotOfThread);
  const scopes = threads.map(scopeOfThread);
  refreshWaits(slots);
  const calls = callsOf(slots.filter((slot, i) => mayHaveCalls(threads[i], slot)));
  const waits = slots.map((slot) => waitOf(slot, threads, calls.get(slot) ?? {}));
  const stacks = stacksOf(slots, 'dumpThreads()');
  return threads.map(({ name, ident, status, daemon }, i) => ({
    name,
    ident: ident!,
    status,
    daemon,
    stack: stacks[i],
    ...(waits[i] && { waitingFor: waits[i] }),
    ...(calls.get(slots[i])?.running?.length && { calls: calls.get(slots[i])!.running }),
    ...(scopes[i] && { scope: scopes[i] }),
  }));
}
