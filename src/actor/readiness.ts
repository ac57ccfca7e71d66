/** The state behind `Actor#ready`. */
import type { WaitKind } from '../core/base/wait-kinds.js';
import { retain } from '../core/memory/heap.js';
import { noteAwaitedCall } from '../diagnostics/calls.js';
import { type Source, sources } from '../future/inbox.js';
import { FutureState, Outcome } from '../future/outcome.js';
import { errorFor } from '../pool/state/pool-errors.js';
import { Health, type PoolState } from '../pool/state/pool-state.js';
import { Status } from '../pool/state/work.js';
import type { ActorState } from './state.js';

export class Readiness extends FutureState implements Source {
  readonly #pool: PoolState;
  readonly #state: ActorState;

  constructor(pool: PoolState, state: ActorState) {
    super();
    this.#pool = pool;
    this.#state = state;
  }

  override get kind(): WaitKind {
    return 'Actor';
  }

  override get isLong(): boolean {
    return true;
  }

  override holder(): number {
    noteAwaitedCall(undefined);
    return this.#pool.seats[0].occupant;
  }

  ready(): boolean {
    return this.#state.methods !== undefined || this.#pool.health === Health.Broken;
  }

  get isRunning(): boolean {
    return true;
  }

  poll(): void {
    if (this.outcome !== Outcome.None || !this.ready()) return;
    sources.delete(this);
    if (this.#state.methods) return this.settle(Outcome.Value, undefined);
    const { failure } = this.#pool;
    if (failure !== 0) this.failure = retain(failure);
    this.settle(Outcome.Error, errorFor(this.#pool, Status.Broken, failure));
  }

  /** Either outcome makes every thread look. */
  protected watch(): void {
    sources.add(this);
  }

  collect(): void {
    this.poll();
  }

  cancel(): void {}

  prepareToWait(): void {}

  abandon(): void {}
}
