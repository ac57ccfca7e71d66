/** Clearing up the seat of a worker that has died. The supervisor does it, so it takes no latch. */
import { markRead } from '../../future/unread-failures.js';
import type { Page } from './page.js';
import { type PoolState, Total } from './pool-state.js';
import type { Seat } from './seat.js';
import * as tasks from './task.js';
import { Status, WorkKind } from './work.js';

/** Makes an entry among the unread failures, for one task or item. */
type FileFailure = () => number;

/** The work that a dead worker had claimed. Its owners are not woken, since every waiter looks again after a death. */
class LostWork {
  /** How many tasks and items were found. */
  count = 0;
  readonly #pool: PoolState;
  readonly #running: Status;
  readonly #fileFailure: FileFailure;

  constructor(pool: PoolState, slot: number, fileFailure: FileFailure) {
    this.#pool = pool;
    this.#running = Status.Running + slot;
    this.#fileFailure = fileFailure;
  }

  failTask(task: number): void {
    tasks.guardOf(task)?.leaveForDead();
    if (tasks.statusOf(task) !== this.#running) return;
    this.#fail((failure) => {
      tasks.setSupervisorFailure(task, failure);
      return tasks.tryMove(task, this.#running, Status.Died);
    });
  }

  failItem(page: Page, index: number): void {
    if (page.statusOf(index) !== this.#running) return;
    this.#fail((failure) => {
      page.setFailure(index, failure);
      return page.tryMove(index, this.#running, Status.Died);
    });
    page.map.addCompleted(1);
    page.map.noteFailure(page.placeOf(index));
  }

  #fail(tryEnd: (failure: number) => boolean): void {
    const failure = this.#fileFailure();
    this.count++;
    this.#pool.count(Total.Failed, 1);
    if (tryEnd(failure)) return;
    this.#pool.count(Total.Failed, -1);
    markRead(failure);
  }
}

/**
 * Fails what the seat's dead worker had claimed, and returns whether there was any. Call it before the death is known,
 * while nobody can take over the worker's seat or latches.
 */
export function failWorkIn(pool: PoolState, seat: Seat, slot: number, fileFailure: FileFailure): boolean {
  const lost = new LostWork(pool, slot, fileFailure);
  for (const track of seat.tracks) {
    const { task, page } = track;
    if (task !== 0) lost.failTask(task);
    pool.list.leaveTaskForDead(seat, track);
    const succeeded = track.takeUncounted();
    pool.count(Total.Completed, succeeded);
    if (!page) continue;
    const { map } = page;
    if (map.kind === WorkKind.Fold) map.guardOf(track.number).leaveForDead();
    map.addCompleted(succeeded);
    for (let index = track.from; index < track.to; index++) lost.failItem(page, index);
    map.announce();
  }
  // The failures of a map that was left are dropped with its items, and so is this one.
  return lost.count > 0 || seat.tracks.some(({ page }) => page?.map.isLeft);
}

/**
 * Frees the seat once the death is known, and returns the seats that a successor should try.
 * @param seat Undefined if the worker had given its seat up.
 */
export function vacateAfterDeath(pool: PoolState, seat: Seat | undefined, ident: number): Seat[] {
  if (seat) pool.vacate(seat, ident);
  else pool.exitGate.wakeAll();
  // This clears the dead worker's bit, which a later submitter would take for a worker that it has woken.
  pool.workGate.wakeAll();
  const seats = seat ? [seat] : pool.seats;
  return seats.filter((each) => pool.list.size !== 0 || each.hasOwnWork || pool.keeps(each));
}
