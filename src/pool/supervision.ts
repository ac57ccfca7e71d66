/** The supervisor's part in pools: timeouts, and what a worker's death leaves behind. It takes no latch. */
import { LOADING_GRACE_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { release, retain } from '../core/memory/heap.js';
import { mem, SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { alert, mySlot, Slot, slotBase } from '../core/memory/thread-table.js';
import { provide } from '../supervisor/server.js';
import { type Death, fileDeath, type PoolRecovery } from '../supervisor/death.js';
import { ensureWorker, terminate } from '../supervisor/workers.js';
import { fileFailure, markRead } from '../future/unread-failures.js';
import { End, Field, claimEnd } from '../thread/record.js';
import { recordIn } from '../thread/slots.js';
import { releaseTaskOf } from './state/lifetime.js';
import { goOnWithout } from './no-worker.js';
import { timeFolds } from './fold-clocks.js';
import { Pool, PoolState, Seat } from './state/pool-state.js';
import type { GuardService } from './worker/run-task.js';
import { announce, endTask, Guard, Item, itemAt, Job, Page, Status, swapStatus, Task } from './state/work.js';

/**
 * A slow import might never finish if each worker were killed in it. So the grace for loading doubles with each such
 * kill, this many times at most.
 */
const MOST_DOUBLINGS = 5;
const SWEEP_AT = 64;

const clocks = new Map<number, { slot: number; clear(): void }>();
let sweepAt = SWEEP_AT;

function evict(pool: number, task: number, slot: number): void {
  const record = recordIn(slot);
  const isRunner = record !== 0 && mem[record + Field.Job] === pool;
  const letGo = (): void => [record, task, pool].forEach(release);
  const killIf = (guard: Guard): boolean => {
    const isDue = swapStatus(task + Task.Guard, guard, Guard.Terminating);
    if (isDue && isRunner && claimEnd(record, End.Terminating)) terminate(slot);
    return isDue;
  };
  const { stopGrace } = new PoolState(pool);
  if (stopGrace === Infinity) return letGo();
  alarm(stopGrace, () => {
    for (let guard; (guard = Atomics.load(mem, task + Task.Guard)) !== Guard.Overdue;) {
      if (guard === Guard.Loading) swapStatus(task + Task.Guard, guard, Guard.Overdue);
      else if (guard !== Guard.Inside || killIf(guard)) return letGo();
    }
    alarm(LOADING_GRACE_MS << Math.min(mem[pool + Pool.KilledLoaders], MOST_DOUBLINGS), () => {
      if (killIf(Guard.Overdue)) mem[pool + Pool.KilledLoaders]++;
      letGo();
    });
  });
}

function timeOut(pool: number, task: number, slot: number, timeout: number): void {
  const state = new PoolState(pool);
  const running = Status.Running + slot;
  if (Atomics.load(mem, task + Task.Status) !== running) return void [task, pool].forEach(release);
  const entry = fileFailure(
    'A task failed, and nobody read the error:\nTimeoutError: ',
    `The task ran for more than its ${timeout} ms`,
  );
  mem[task + Task.SupervisorFailure] = entry;
  state.count(Pool.Failed, 1);
  if (!endTask(task, running, Status.TimedOut)) {
    state.count(Pool.Failed, -1);
    markRead(entry);
    return void [task, pool].forEach(release);
  }
  Atomics.store(mem, task + Task.Stop, 1);
  alert(slot);
  evict(pool, task, slot);
}

/** Workers do not say when a task ends in time, so the clocks of such tasks are cleared in batches. */
function timeTask(pool: number, task: number, slot: number, timeout: number): void {
  const cancel = alarm(timeout, () => clocks.delete(task) && timeOut(pool, task, slot, timeout));
  clocks.set(task, { slot, clear: () => [cancel(), release(task), release(pool)] });
  if (clocks.size < sweepAt) return;
  for (const [timed, { clear }] of clocks) {
    if (Atomics.load(mem, timed + Task.Status) < Status.Running && clocks.delete(timed)) clear();
  }
  sweepAt = Math.max(SWEEP_AT, clocks.size * 2);
}

/** Fails the task or items that the dead worker had claimed, and returns whether there were any. */
function failWork(pool: PoolState, slot: number, seat: number, death: Death): boolean {
  const running = Status.Running + slot;
  const fail = (statusAt: number, entryAt: number): boolean => {
    if (Atomics.load(mem, statusAt) !== running) return false;
    const entry = (mem[entryAt] = fileDeath('A task failed, and nobody read the error:', death));
    pool.count(Pool.Failed, 1);
    if (swapStatus(statusAt, running, Status.Died)) return true;
    pool.count(Pool.Failed, -1);
    markRead(entry);
    return true;
  };
  // A task's block is never anything else, and the seat still has its reference to the page.
  const task = mem[slotBase(slot) + Slot.Task];
  const hasFailed = task !== 0 && fail(task + Task.Status, task + Task.SupervisorFailure);
  // It will never leave the task, and an eviction that is under way must not hit the slot's next worker.
  for (const guard of task === 0 ? [] : [Guard.Inside, Guard.Loading, Guard.Overdue])
    swapStatus(task + Task.Guard, guard, Guard.Left);
  const uncounted = Atomics.exchange(mem, seat + Seat.Uncounted, 0);
  pool.count(Pool.Completed, uncounted);
  const page = mem[seat + Seat.Page];
  if (page === 0) return hasFailed;
  let died = 0;
  for (let i = mem[seat + Seat.From]; i < mem[seat + Seat.To]; i++) {
    if (fail(itemAt(page, i) + Item.Status, itemAt(page, i) + Item.Failure)) died++;
  }
  Atomics.add(mem, mem[page + Page.Job] + Job.Completed, uncounted + died);
  announce(mem[page + Page.Job]);
  return hasFailed || died > 0;
}

function workerDied(slot: number, record: number, death: Death): boolean {
  const pool = new PoolState(mem[record + Field.Job]);
  const seat = mem[record + Field.Seat];
  Atomics.compareExchange(mem, pool.at + Pool.Spinner, mem[record + Field.Ident], 0);
  // Tasks that it ran for a task that waited for them have clocks too, and nobody is left to read their outcomes.
  for (const [task, clock] of clocks) if (clock.slot === slot && clocks.delete(task)) clock.clear();
  // It had retired, and its seat may be another's.
  if (seat === 0) return false;
  if (mem[seat + Seat.IsSetUp] || death.wasAskedFor || death.isPassing) {
    const hasFailed = failWork(pool, slot, seat, death);
    releaseTaskOf(slot, mem[record + Field.Ident], pool);
    return hasFailed || death.isPassing === true;
  }
  const entry = fileDeath('A worker of a pool died before it was set up:', death);
  if (!pool.markBroken(entry, 0)) release(markRead(entry));
  return true;
}

function replaceWorker(dead: number, death: Death): void {
  const pool = new PoolState(mem[dead + Field.Job]);
  const seat = mem[dead + Field.Seat];
  if (seat === 0) pool.exitGate.wakeAll();
  else pool.vacate(seat, mem[dead + Field.Ident]);
  // This clears the dead worker's bit, which a later submitter would take for a worker that it has woken.
  pool.workGate.wakeAll();
  const retry = (): void => addWorker(pool, (record) => (mem[record + Field.IsRetry] = 1), pool.seats);
  if (death.isPassing) return goOnWithout(pool, death, retry, mySlot === SUPERVISOR_SLOT && !mem[dead + Field.IsRetry]);
  const isNeeded = (place: number): boolean =>
    pool.list.size !== 0 || mem[place + Seat.Page] !== 0 || pool.keeps(place);
  const seats = (seat === 0 ? pool.seats : [seat]).filter(isNeeded);
  const giveHooks = (record: number): void => {
    for (const hook of [Field.TraceHook, Field.ProfileHook])
      mem[record + hook] = mem[dead + hook] && retain(mem[dead + hook]);
  };
  addWorker(pool, giveHooks, seats);
}

/** Other threads may have submitted while the dead one kept a seat for a worker that it never got to start. */
function finishStart(slot: number): void {
  const at = Atomics.exchange(mem, slotBase(slot) + Slot.StartsFor, 0);
  const pool = at === 0 ? undefined : new PoolState(at);
  if (pool && pool.list.size !== 0) addWorker(pool, () => {}, pool.seats);
}

function addWorker(pool: PoolState, giveHooks: (record: number) => void, seats: number[]): void {
  try {
    // The first thread comes here too, when it has lost the supervisor.
    if (mySlot !== SUPERVISOR_SLOT) throw new Error("treadle's supervisor has died");
    pool.addWorker({ ensureWorker, giveHooks }, seats);
  } catch (error) {
    const text = `A pool lost its last worker: ${(error as Error).message}`;
    goOnWithout(pool, { text, wasAskedFor: false }, () => {}, false);
  }
}

export function guardTasks(): void {
  timeFolds(evict);
  provide<GuardService>({ timeTask, evict });
}

export const poolRecovery: PoolRecovery = { failWork: workerDied, replaceWorker, finishStart };
