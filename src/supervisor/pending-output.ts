/** The supervisor's side of `core/process/output.ts`: it writes what a full pipe did not take, as room appears. */
import type { Socket } from 'node:net';
import { OUTPUT_HOLD_LIMIT_MS } from '../core/base/budgets.js';
import { unpark } from '../core/memory/thread-table.js';
import { type Lane, laneOf, STDERR, STDOUT } from '../core/process/lane.js';
import { type OutputService, queueOutputWith } from '../core/process/output.js';
import { provide, serveAllSent } from './server.js';

interface Piece {
  readonly serial: number;
  readonly data: Uint8Array;
  /** Where its writer runs. */
  readonly slot: number;
}

class PendingOutput {
  readonly #lane: Lane;
  readonly #pieces: Piece[] = [];
  #socket: Socket | undefined;
  #isWriting = false;

  constructor(lane: Lane) {
    this.#lane = lane;
  }

  add(piece: Piece): void {
    this.#pieces.push(piece);
    if (!this.#isWriting) void this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    this.#isWriting = true;
    const lane = this.#lane;
    await new Promise((resume) => setImmediate(resume));
    await lane.untilNotHeld(OUTPUT_HOLD_LIMIT_MS);
    while (this.#pieces.length > 0) {
      const batch = this.#takeInOrder();
      await this.#write(batch).catch(() => lane.countFailure());
      lane.markWritten(batch.at(-1)!.serial);
      for (const slot of new Set(batch.map((piece) => piece.slot))) unpark(slot);
    }
    this.#isWriting = false;
  }

  /** Pieces come by different ports. Once one is here, every earlier one has been sent, or has died with its thread. */
  #takeInOrder(): Piece[] {
    const newest = this.#pieces.at(-1)!;
    serveAllSent();
    this.#pieces.sort((a, b) => (a.serial - b.serial) | 0);
    return this.#pieces.splice(0, this.#pieces.indexOf(newest) + 1);
  }

  #openSocket(): Socket {
    if (this.#socket?.writable) return this.#socket;
    const net = process.getBuiltinModule('node:net');
    this.#socket = new net.Socket({ fd: this.#lane.fd, readable: false, writable: true });
    // The callback of the write hears of it.
    return this.#socket.on('error', () => {});
  }

  #write(batch: Piece[]): Promise<void> {
    return new Promise((resolve, reject) => {
      const socket = this.#openSocket();
      socket.cork();
      for (const piece of batch.slice(0, -1)) socket.write(piece.data);
      socket.write(batch.at(-1)!.data, (error) => (error ? reject(error) : resolve()));
      socket.uncork();
    });
  }
}

export function servePendingOutput(): void {
  const pending = new Map([STDOUT, STDERR].map((fd) => [fd, new PendingOutput(laneOf(fd))]));
  const write: OutputService['write'] = (fd, serial, data, slot) => pending.get(fd)!.add({ serial, data, slot });
  provide<OutputService>({ write });
  queueOutputWith(write);
}
