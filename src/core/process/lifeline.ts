/**
 * How the first thread learns that the supervisor, and with it every worker, is gone. On its event loop Node.js says
 * so. While it blocks, no thread is left to wake it, so it then tries the supervisor's port once a second.
 */
import type { MessagePort, Worker } from 'node:worker_threads';
import { SUPERVISOR_CHECK_MS, SUPERVISOR_START_CHECK_MS, SUPERVISOR_START_LIMIT_MS } from '../base/budgets.js';
import { now } from '../base/deadline.js';
import { upcalls } from '../base/upcalls.js';
import { mem } from '../memory/memory.js';
import { vigil } from '../memory/thread-table.js';
import { withCodeCache } from './code-cache.js';
import { shortageBehind } from './shortage.js';
import { Process } from './words.js';

const GIVEN_UP = -1;

interface Watched {
  readonly worker: Worker;
  readonly port: MessagePort;
  readonly forget: () => void;
  readonly began: number;
  /** Other runtimes do not say whether a message had a receiver. */
  readonly canTell: boolean;
  isGone: boolean;
  failure?: Error;
}

let watched: Watched | undefined;

function ping(port: MessagePort): boolean {
  return (port.postMessage(['ping', [], false]) as unknown) === true;
}

/** It may run under any latch, so it only makes the deaths known. */
function look(): void {
  if (watched === undefined) return;
  const isStarting = Atomics.load(mem, Process.SupervisorIdent) === 0;
  vigil.every = isStarting ? SUPERVISOR_START_CHECK_MS : SUPERVISOR_CHECK_MS;
  const isOverdue = isStarting && now() - watched.began > SUPERVISOR_START_LIMIT_MS;
  watched.isGone ||= isOverdue
    ? Atomics.compareExchange(mem, Process.SupervisorIdent, 0, GIVEN_UP) === 0
    : watched.canTell && !ping(watched.port);
  if (watched.isGone) upcalls.supervisorGone();
}

function explain({ failure }: Watched): string {
  if (mem[Process.SupervisorIdent] <= 0)
    return `treadle's supervisor could not start. ${shortageBehind(failure) ?? failure?.message ?? 'Try again'}`;
  const cause = failure?.message ?? 'it was terminated, or ran out of memory';
  return `treadle's supervisor, the parent of all threads, has died: ${cause}. The next thread starts a new one`;
}

/** Fails all that a lost supervisor took with it, and returns the reason. Call it under no latch. */
export function recoverIfLost(): string | undefined {
  const lost = watched;
  if (!lost?.isGone) return undefined;
  watched = undefined;
  vigil.every = Infinity;
  const reason = explain(lost);
  upcalls.supervisorGone();
  upcalls.supervisorLost(reason);
  lost.forget();
  lost.port.close();
  void lost.worker.terminate();
  return reason;
}

/** @param forget Makes the next request start another. */
export function watchSupervisor(start: () => Worker, port: MessagePort, forget: () => void): void {
  Atomics.store(mem, Process.SupervisorIdent, 0);
  const canTell = ping(port);
  const mine: Watched = (watched = {
    worker: withCodeCache(start),
    port,
    forget,
    began: now(),
    canTell,
    isGone: false,
  });
  Object.assign(vigil, { every: SUPERVISOR_START_CHECK_MS, look });
  mine.worker.on('error', (error) => (mine.failure = error));
  mine.worker.on('exit', () => {
    mine.isGone = true;
    recoverIfLost();
  });
}

/** The supervisor's side. Returns false if the first thread has given up on it. */
export function announceSupervisor(ident: number): boolean {
  return Atomics.compareExchange(mem, Process.SupervisorIdent, 0, ident) === 0;
}
