/**
 * How the first thread learns that the supervisor, and with it every worker, is gone. On its event loop Node.js says
 * so. While it blocks, no thread is left to wake it, so it then tries the supervisor's port once a second.
 */
import type { MessagePort, Worker } from 'node:worker_threads';
import { SUPERVISOR_CHECK_MS, SUPERVISOR_START_CHECK_MS, SUPERVISOR_START_LIMIT_MS } from '../base/budgets.js';
import { now } from '../base/deadline.js';
import { upcalls } from '../base/upcalls.js';
import { postAndCheck } from '../internals/other-threads.js';
import { mem } from '../memory/memory.js';
import { watchdog } from '../memory/thread-table.js';
import { withCodeCache } from './code-cache.js';
import { shortageBehind } from './shortage.js';
import { Process } from './words.js';

// In the place of the supervisor's ident.
const STARTING = 0;
const GIVEN_UP = -1;

const PING = ['ping', [], false];

interface Supervisor {
  readonly worker: Worker;
  readonly port: MessagePort;
  /** Makes the next request start another. */
  readonly forget: () => void;
  readonly began: number;
  /** Whether the runtime says if a message had a receiver. */
  readonly canPing: boolean;
  isGone: boolean;
  failure?: Error;
}

let watched: Supervisor | undefined;

/** It is positive once the supervisor has started. */
export function supervisorIdent(): number {
  return Atomics.load(mem, Process.SupervisorIdent);
}

/** Decides how the start ends: the supervisor sets its ident, or the first thread gives up on it. */
export function tryEndStart(ident: number): boolean {
  return Atomics.compareExchange(mem, Process.SupervisorIdent, STARTING, ident) === STARTING;
}

/** How many supervisors have been lost. What one kept is lost with it. */
export function supervisorEra(): number {
  return mem[Process.Era];
}

export function beginNextEra(): void {
  mem[Process.Era]++;
}

function hasGone({ began, canPing, port }: Supervisor): boolean {
  const isOverdue = supervisorIdent() === STARTING && now() - began > SUPERVISOR_START_LIMIT_MS;
  if (isOverdue) return tryEndStart(GIVEN_UP);
  return canPing && postAndCheck(port, PING) === false;
}

/** Checks on the supervisor. It may run under any latch, so it only makes the deaths known. */
function look(): void {
  if (watched === undefined) return;
  watchdog.every = supervisorIdent() === STARTING ? SUPERVISOR_START_CHECK_MS : SUPERVISOR_CHECK_MS;
  watched.isGone ||= hasGone(watched);
  if (watched.isGone) upcalls.supervisorGone();
}

function explain({ failure }: Supervisor): string {
  if (supervisorIdent() <= STARTING) {
    return `treadle's supervisor could not start. ${shortageBehind(failure) ?? failure?.message ?? 'Try again'}`;
  }
  const cause = failure?.message ?? 'it was terminated, or ran out of memory';
  return `treadle's supervisor, the parent of all threads, has died: ${cause}. The next thread starts a new one`;
}

/** Fails all that a lost supervisor took with it, and returns the reason. Call it under no latch. */
export function recoverIfLost(): string | undefined {
  const lost = watched;
  if (!lost?.isGone) return undefined;
  watched = undefined;
  watchdog.every = Infinity;
  const reason = explain(lost);
  upcalls.supervisorGone();
  upcalls.supervisorLost(reason);
  lost.forget();
  lost.port.close();
  void lost.worker.terminate();
  return reason;
}

/** Starts a supervisor, and watches it from then on. Once it is lost, `forget` is called. */
export function watchSupervisor(start: () => Worker, port: MessagePort, forget: () => void): void {
  Atomics.store(mem, Process.SupervisorIdent, STARTING);
  const canPing = postAndCheck(port, PING) === true;
  const worker = withCodeCache(start);
  const supervisor: Supervisor = { worker, port, forget, began: now(), canPing, isGone: false };
  watched = supervisor;
  watchdog.every = SUPERVISOR_START_CHECK_MS;
  watchdog.look = look;
  worker.on('error', (error) => {
    supervisor.failure = error;
  });
  worker.on('exit', () => {
    supervisor.isGone = true;
    recoverIfLost();
  });
}
