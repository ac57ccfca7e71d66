/** `broadcast`: one task for each worker that a pool has now, behind one future. */
import { retain } from '../core/memory/heap.js';
import type { IsStuck } from '../core/wait/waiter.js';
import { FutureState, Outcome } from '../future/outcome.js';
import { NO_KEY } from './state/pin.js';
import { refusalOf } from './state/pool-errors.js';
import type { Submission, Submissions } from './submissions.js';
import { isWorkerOf } from './worker/help.js';

export class Broadcast extends FutureState {
  /** By worker index. */
  readonly #tasks = new Map<number, Submission>();
  #isAssembled = false;

  constructor(submissions: Submissions, fn: Function, args: readonly unknown[]) {
    super();
    const { pool } = submissions;
    if (!pool.isOpen) throw refusalOf(pool);
    const isNested = isWorkerOf(pool);
    try {
      for (const seat of pool.seats.filter(({ isVacant }) => !isVacant))
        this.#tasks.set(seat.index, submissions.submit(fn, args, { pin: { seat, key: NO_KEY, isNested } }));
    } catch (error) {
      this.cancel();
      throw error;
    }
    for (const task of this.#tasks.values()) task.subscribe(() => this.#settleIfAllHave());
    this.#settleIfAllHave();
  }

  get #all(): Submission[] {
    return [...this.#tasks.values()];
  }

  poll(): void {
    for (const task of this.#all) if (task.outcome === Outcome.None) task.poll();
  }

  /** The failure of the lowest index is the broadcast's, and stands for the others. */
  #settleIfAllHave(): void {
    if (this.#all.some((task) => task.outcome === Outcome.None)) return;
    for (const [index, task] of this.#tasks) if (task.detour!.wasPassedOver) this.#tasks.delete(index);
    const [first, ...others] = this.#all.filter((task) => task.outcome !== Outcome.Value);
    for (const task of others) if (task.failure !== first.failure) task.markFailureRead();
    if (first?.failure) this.failure = retain(first.failure);
    this.settle(first?.outcome ?? Outcome.Value, undefined);
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.#all.some((task) => task.isHeldUpBy(isStuck));
  }

  protected watch(): void {
    for (const task of this.#all) task.look();
  }

  ready(): boolean {
    return this.#all.every((task) => task.outcome !== Outcome.None || task.ready());
  }

  get isRunning(): boolean {
    return this.#all.some((task) => task.outcome !== Outcome.None || task.isRunning);
  }

  cancel(): void {
    if (this.isRunning) return;
    for (const task of this.#all) if (task.outcome === Outcome.None) task.cancel();
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    for (const task of this.#all) if (!task.isDone) task.prepareToWait(timeout, isAsync);
  }

  override get isPlainValue(): boolean {
    return false;
  }

  override load(): Promise<void> | undefined {
    const loads = this.#all.flatMap((task) => task.load() ?? []);
    return loads.length === 0 ? undefined : Promise.all(loads).then(() => {});
  }

  /** The tasks' own values are opened only now, since that may load modules. */
  override peek(): unknown {
    if (this.#isAssembled) return super.peek();
    this.#isAssembled = true;
    const results: unknown[] = [];
    for (const [index, task] of this.#tasks) results[index] = task.peek();
    const failed = this.#all.find((task) => task.outcome !== Outcome.Value);
    this.settle(failed?.outcome ?? Outcome.Value, failed ? failed.peek() : results);
    return super.peek();
  }
}
