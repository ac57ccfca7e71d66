/**
 * What the supervisor does about work that ignores a request to stop. A worker that runs nothing else is killed. One that
 * runs work side by side is spared for as long as its event loop answers: it gives that work up, finishes the rest, and leaves.
 */
import { LEAST_PING_MS, LOADING_GRACE_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { loadText } from '../core/memory/text.js';
import { alert } from '../core/memory/thread-table.js';
import type { Death } from '../supervisor/death.js';
import { terminate } from '../supervisor/workers.js';
import { End, identOf, poolOf, seatOf, State, stateOf, tryDecideEnd } from '../thread/record.js';
import { recordIn } from '../thread/slots.js';
import { Guard, GuardState } from './state/guard.js';
import { PoolState } from './state/pool-state.js';
import type { Seat } from './state/seat.js';
import * as tasks from './state/task.js';

/**
 * A slow import might never finish if each worker were killed in it. So the grace for loading doubles with each such
 * kill, this many times at most.
 */
const MOST_DOUBLINGS = 5;

/** By the ident of a worker that was killed with other work under way: why. */
const reasons = new Map<number, string>();

/** The death of a pool's worker, as the tasks that it leaves unfinished are to hear of it. */
export function deathForTasks(record: number, death: Death): Death {
  const reason = reasons.get(identOf(record));
  reasons.delete(identOf(record));
  return reason === undefined ? death : { text: `${death.text}: ${reason}`, wasAskedFor: false };
}

/** @param name For a task, the text of its function's name, or 0. */
function describeWork(name: number | undefined): string {
  if (name === undefined) return 'an item of a fold';
  const text = name === 0 ? '' : loadText(name);
  return text === '' ? 'a task with no name' : `the task "${text}"`;
}

class Eviction {
  readonly #pool: PoolState;
  readonly #block: number;
  readonly #guard: Guard;
  readonly #slot: number;
  readonly #record: number;
  /** Undefined unless the slot's thread is a worker of the pool. */
  readonly #seat: Seat | undefined;
  readonly #grace: number;
  #ping = 0;

  constructor(pool: PoolState, block: number, guard: Guard, slot: number, grace: number) {
    const record = recordIn(slot);
    const isSeated = record !== 0 && poolOf(record) === pool.at;
    const seat = isSeated ? seatOf(record) : 0;
    this.#pool = pool;
    this.#block = block;
    this.#guard = guard;
    this.#slot = slot;
    this.#record = record;
    this.#seat = seat === 0 ? undefined : pool.seatAt(seat);
    this.#grace = this.#hasNeighbours ? Math.max(grace, LEAST_PING_MS) : grace;
  }

  get #hasNeighbours(): boolean {
    const isSubtask = tasks.isTask(this.#block) && tasks.nameOf(this.#block) !== 0;
    return isSubtask || this.#pool.concurrency > 1 || this.#seat?.hasHelps === true;
  }

  begin(): void {
    if (this.#grace === Infinity) this.#end();
    else this.#pingFor(this.#grace, () => this.#afterStopGrace());
  }

  #pingFor(time: number, next: () => void): void {
    this.#ping = this.#seat?.ping() ?? 0;
    alert(this.#slot);
    alarm(time, next);
  }

  get #hasAnswered(): boolean {
    return this.#seat?.hasAnswered(this.#ping) === true;
  }

  #afterStopGrace(): void {
    const guard = this.#guard;
    // The worker may pass between `Inside` and `Loading` meanwhile.
    for (let state = guard.state; state !== GuardState.Overdue; state = guard.state) {
      if (state === GuardState.Loading) guard.tryMove(state, GuardState.Overdue);
      else if (state !== GuardState.Inside) return this.#end();
      else if (this.#tryRemove(state)) return;
    }
    this.#pingFor(LOADING_GRACE_MS << Math.min(this.#pool.killedLoaders, MOST_DOUBLINGS), () => {
      if (guard.state === GuardState.Overdue) this.#pool.killedLoaders++;
      if (!this.#tryRemove(GuardState.Overdue)) this.#end();
    });
  }

  /** Kills the worker or condemns it, unless the work has left this state. */
  #tryRemove(state: GuardState): boolean {
    const isSpared = this.#hasAnswered;
    const name = tasks.isTask(this.#block) ? tasks.nameOf(this.#block) : undefined;
    if (!this.#guard.tryMove(state, isSpared ? GuardState.Abandoned : GuardState.Evicted)) return false;
    const culprit = describeWork(name);
    if (isSpared) {
      this.#seat!.condemn();
      this.#watch(culprit);
    } else this.#kill(culprit);
    return true;
  }

  /** Work that was given up may still stop the loop, on which the others' end depends. */
  #watch(culprit: string): void {
    this.#pingFor(Math.max(this.#grace, LEAST_PING_MS), () => {
      if (stateOf(this.#record) !== State.Running) this.#end();
      else if (this.#hasAnswered) this.#watch(culprit);
      else this.#kill(culprit);
    });
  }

  #kill(culprit: string): void {
    const record = this.#record;
    if (this.#seat && tryDecideEnd(record, End.Terminating)) {
      const reason = `${culprit} was asked to stop, and the event loop then did not turn for ${this.#grace} ms`;
      if (this.#hasNeighbours) reasons.set(identOf(record), reason);
      terminate(this.#slot);
    }
    this.#end();
  }

  #end(): void {
    [this.#record, this.#block, this.#pool.at].forEach(release);
  }
}

/** As `ClockService` says. A scope has a grace of its own, in place of the pool's. An actor is never evicted. */
export function evict(poolAt: number, block: number, guardAt: number, slot: number, ownGrace?: number): void {
  const pool = new PoolState(poolAt);
  new Eviction(pool, block, new Guard(guardAt), slot, pool.isActor ? Infinity : (ownGrace ?? pool.stopGrace)).begin();
}
