/**
 * The turns of an actor that runs one call at a time. A generator has the actor to itself while it runs, and gives way
 * while it waits for its reader. Otherwise a loop over a stream could not call the actor.
 */
import { setImmediate } from '../core/base/deadline.js';
import { retain } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { awaitDemand } from '../core/wait/await.js';
import { switchRun } from '../core/wait/stop.js';
import type { Demand } from '../core/wait/waiter.js';
import type { StreamBuffer } from '../pool/state/stream-buffer.js';
import type { WorkerState } from '../pool/worker/worker-state.js';
import type { CallRun } from './call-run.js';

export class Turns {
  readonly #worker: WorkerState;
  /** The ends of the streams that are under way. */
  readonly #streams = new Set<Promise<void>>();
  /** The buffers of those that are paused. */
  readonly #paused = new Set<StreamBuffer>();
  /** The end of the latest turn that has been given. */
  #latest: Promise<void> | undefined;

  constructor(worker: WorkerState) {
    this.#worker = worker;
  }

  /** Runs a call that is no stream. */
  runCall(run: CallRun): Promise<void> | undefined {
    this.#latest = run.run();
    return this.#latest;
  }

  /** Runs a stream until it first pauses. Its later turns count as help, for which the dispatcher waits. */
  runStream(run: CallRun): Promise<void> | undefined {
    let endTurn!: () => void;
    const beginTurn = (): Promise<void> => {
      this.#latest = new Promise((resolve) => {
        endTurn = resolve;
      });
      return this.#latest;
    };
    run.pause = async (buffer: StreamBuffer, room: Demand): Promise<void> => {
      endTurn();
      await this.#waitForRoom(buffer, room);
      const earlier = this.#latest;
      const turn: Promise<void> = beginTurn().then(() => {
        switchRun(undefined);
        this.#worker.removeHelp(turn);
      });
      this.#worker.addHelp(turn);
      await earlier;
      // By then the dispatcher has left the earlier call, and the object's timers have run.
      await new Promise((resolve) => setImmediate(resolve));
      switchRun(run);
    };
    const first = beginTurn();
    const rest = run.run();
    if (rest) this.#follow(run.task, rest, () => endTurn());
    else endTurn();
    return rest && first;
  }

  async #waitForRoom(buffer: StreamBuffer, room: Demand): Promise<void> {
    this.#paused.add(buffer);
    await awaitDemand(room, { hidden: true });
    this.#paused.delete(buffer);
  }

  /** Keeps the task, which the dispatcher lets go of at the first pause. */
  #follow(task: number, rest: Promise<void>, onEnd: () => void): void {
    const holding = hold(retain(task));
    const end: Promise<void> = rest.then(() => {
      this.#streams.delete(end);
      releaseHolding(holding);
      onEnd();
    });
    this.#streams.add(end);
  }

  /** Settles when every stream has ended. Undefined if there is none. */
  unfinishedStreams(): Promise<unknown> | undefined {
    return this.#streams.size === 0 ? undefined : Promise.all(this.#streams);
  }

  /** For when the process exits: makes each paused generator run its `finally`. Its reader has not missed a thing yet. */
  closePausedStreams(): void {
    for (const buffer of this.#paused) buffer.close(false);
  }
}
