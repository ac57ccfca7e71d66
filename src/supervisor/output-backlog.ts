/** The supervisor's side of `core/process/output.ts`: it writes what a full pipe did not take, as room appears. */
import type { Socket } from 'node:net';
import { OUTPUT_HOLD_LIMIT_MS } from '../core/base/budgets.js';
import { mem } from '../core/memory/memory.js';
import { unpark } from '../core/memory/thread-table.js';
import { Lane, laneOf, type OutputService, queueOutputWith } from '../core/process/output.js';
import { provide, serveAllSent } from './server.js';

interface Piece {
  readonly ticket: number;
  readonly data: Uint8Array;
  readonly slot: number;
}

class Backlog {
  readonly #lane: number;
  #pieces: Piece[] = [];
  #socket: Socket | undefined;
  #isBusy = false;

  constructor(lane: number) {
    this.#lane = lane;
  }

  add(piece: Piece): void {
    this.#pieces.push(piece);
    if (!this.#isBusy) void this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    this.#isBusy = true;
    const lane = this.#lane;
    await new Promise((resume) => setImmediate(resume));
    for (let holds; (holds = Atomics.load(mem, lane + Lane.Holds)) !== 0;) {
      const outcome = await Atomics.waitAsync(mem, lane + Lane.Holds, holds, OUTPUT_HOLD_LIMIT_MS).value;
      if (outcome === 'timed-out') Atomics.store(mem, lane + Lane.Holds, 0);
    }
    while (this.#pieces.length > 0) {
      const batch = this.#takeInOrder();
      if (!(await this.#write(batch))) Atomics.add(mem, lane + Lane.Failures, 1);
      const { ticket } = batch.at(-1)!;
      if (((ticket - mem[lane + Lane.Written]) | 0) > 0) Atomics.store(mem, lane + Lane.Written, ticket);
      Atomics.notify(mem, lane + Lane.Written);
      for (const slot of new Set(batch.map((piece) => piece.slot))) unpark(slot);
    }
    this.#isBusy = false;
  }

  /** Pieces come by different ports. Once one is here, every earlier one has been sent, or has died with its thread. */
  #takeInOrder(): Piece[] {
    const { ticket } = this.#pieces.at(-1)!;
    serveAllSent();
    const pieces = this.#pieces.sort((a, b) => (a.ticket - b.ticket) | 0);
    return pieces.splice(0, pieces.findIndex((piece) => piece.ticket === ticket) + 1);
  }

  #write(batch: Piece[]): Promise<boolean> {
    return new Promise<boolean>((resolve) => {
      if (!this.#socket?.writable) {
        const fd = this.#lane === laneOf(1) ? 1 : 2;
        this.#socket = new (process.getBuiltinModule('node:net').Socket)({ fd, readable: false, writable: true });
        this.#socket.on('error', () => {});
      }
      this.#socket.cork();
      for (const piece of batch)
        this.#socket.write(piece.data, piece === batch.at(-1) ? (error) => resolve(!error) : undefined);
      this.#socket.uncork();
    }).catch(() => false);
  }
}

export function keepOutputBacklogs(): void {
  const backlogs = new Map<number, Backlog>();
  const write: OutputService['write'] = (lane, ticket, data, slot) => {
    if (!backlogs.has(lane)) backlogs.set(lane, new Backlog(lane));
    backlogs.get(lane)!.add({ ticket, data, slot });
  };
  provide<OutputService>({ write });
  queueOutputWith(write);
}
