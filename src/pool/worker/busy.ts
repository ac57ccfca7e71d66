/**
 * How a worker with `concurrency` waits while it has runs under way. It never blocks, and it leaves the pool's line to a
 * worker with fewer runs. Nobody can see whether that one's event loop is free, so it gets a moment to show that.
 */
import { BUSY_PEER_PATIENCE_MS, IDLE_PEER_PATIENCE_MS, LATER_TASK_MS } from '../../core/base/budgets.js';
import { alarm, now, setImmediate } from '../../core/base/deadline.js';
import { watch } from '../../core/wait/await.js';
import { holdLoop, releaseLoop } from '../../core/wait/loop.js';
import type { Seat } from '../state/seat.js';
import type { WorkerState } from './worker-state.js';

/** Another worker, to which this one is leaving work. */
interface Peer {
  readonly loadChanges: number;
  readonly deadline: number;
  /** It has let its deadline pass while there was work, and is not waited for until its load changes. */
  isSilent: boolean;
}

/** Keeps the event loop alive until the wait is undone. */
function holdingLoop(undo: () => void): () => void {
  holdLoop();
  return () => {
    releaseLoop();
    undo();
  };
}

export class BusyPolicy {
  readonly #worker: WorkerState;
  readonly #peers = new Map<Seat, Peer>();
  #endWait: (() => void) | undefined;

  constructor(worker: WorkerState) {
    this.#worker = worker;
  }

  get #hasSharedWork(): boolean {
    const { pool, seat } = this.#worker;
    return !pool.list.isEmpty || pool.list.hasItemsToShare(seat);
  }

  /** How many milliseconds longer it leaves the shared work to others. 0 if it may take it, and Infinity if there is none. */
  patience(): number {
    if (this.#hasSharedWork) return Math.max(...this.#worker.pool.seats.map((seat) => this.#patienceWith(seat)));
    for (const [seat, { isSilent }] of this.#peers) if (!isSilent) this.#peers.delete(seat);
    return Infinity;
  }

  #patienceWith(seat: Seat): number {
    const { load, loadChanges } = seat;
    if (seat === this.#worker.seat || seat.isVacant || load >= this.#worker.load) return 0;
    let peer = this.#peers.get(seat);
    if (peer?.loadChanges !== loadChanges) {
      const deadline = now() + (load === 0 ? IDLE_PEER_PATIENCE_MS : BUSY_PEER_PATIENCE_MS);
      peer = { loadChanges, deadline, isSilent: false };
      this.#peers.set(seat, peer);
    }
    const left = Math.max(0, peer.deadline - now());
    peer.isSilent = left === 0;
    return left;
  }

  /** Ends the present wait, since a run has ended. */
  readonly wake = (): void => this.#endWait?.();

  /** Each of the waits ends when a run does, if not before. `begin` returns what undoes it. */
  #wait(begin: (end: () => void) => (() => void) | undefined): Promise<void> {
    let undo: (() => void) | undefined;
    const wait = new Promise<void>((resolve) => {
      this.#endWait = resolve;
      undo = begin(resolve);
    });
    return undo ? wait.then(undo) : wait;
  }

  untilRunEnds(): Promise<void> {
    return this.#wait(() => undefined);
  }

  /** Until the event loop has turned, and so is known to be free. */
  untilTurn(): Promise<void> {
    return this.#wait((end) => void setImmediate(end));
  }

  /** Until there may be work for it. `patience` is what that method has just returned. */
  untilNews(patience: number): Promise<void> {
    const { pool, pinned } = this.#worker;
    const wasClosed = pool.isClosed;
    const hasNews = (): boolean =>
      pinned.hasUnread ||
      pool.isClosed !== wasClosed ||
      (patience === Infinity ? this.#hasSharedWork : this.patience() === 0);
    const listen = (timeout: number, resolve: (hasWoken: boolean) => void): (() => void) => {
      let looks = 0;
      const attempt = (): boolean => {
        looks++;
        return looks > 1 || hasNews();
      };
      const demand = { kind: 'idle', gate: pool.busyGate, ready: hasNews, attempt } as const;
      return watch(demand, { hidden: true, timeout }, { resolve, reject: () => resolve(true) });
    };
    if (patience !== Infinity) return this.#wait((end) => listen(patience, end));
    // An actor's call may be waiting for any later one, for as long as one can come.
    if (pool.isActor && !wasClosed) return this.#wait((end) => holdingLoop(listen(Infinity, end)));
    // Only the timer keeps the event loop alive. After it, runs that have stalled are found out.
    return this.#wait((end) => {
      const cancelTimer = alarm(LATER_TASK_MS, () => {});
      const stopListening = listen(Infinity, end);
      return () => {
        cancelTimer();
        stopListening();
      };
    });
  }
}
