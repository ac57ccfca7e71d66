/** A seat: a pool's place for one worker. It shows what that worker is doing, so that others can share it or clear it up. */
import { release, retain } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { hasDied } from '../../core/memory/thread-table.js';
import { Page } from './page.js';
import { trySwap } from './work.js';

const enum Word {
  Occupant,
  /** The chunk. These three change under the list's get latch. */
  Page,
  From,
  To,
  IsSetUp,
  RoomWaits,
  IsPaused,
  Helps,
  /** These two change with every task or item, so they have a cache line of their own. */
  Task = 16,
  Uncounted,
}

export const SEAT_WORDS = 32;

export class Seat {
  readonly at: number;
  readonly index: number;

  constructor(at: number, index: number) {
    this.at = at;
    this.index = index;
  }

  /** The ident of its worker, or of the thread that is starting one, or 0. That thread may have died. */
  get occupant(): number {
    return mem[this.at + Word.Occupant];
  }

  get isVacant(): boolean {
    const occupant = Atomics.load(mem, this.at + Word.Occupant);
    return occupant === 0 || hasDied(occupant);
  }

  tryPass(from: number, to: number): boolean {
    return trySwap(this.at + Word.Occupant, from, to);
  }

  /** Clears what the last worker said of itself. Its chunk stays, for the next to finish. */
  reset(): void {
    for (let word = Word.IsSetUp; word <= Word.Helps; word++) mem[this.at + word] = 0;
  }

  /** Whether its worker has got past the initializer. */
  get isSetUp(): boolean {
    return mem[this.at + Word.IsSetUp] !== 0;
  }

  markSetUp(): void {
    mem[this.at + Word.IsSetUp] = 1;
  }

  /** Whether its worker has work. Each kind is noted here before it runs. */
  get isBusy(): boolean {
    if (this.isVacant) return false;
    return this.hasChunk || this.task !== 0 || Atomics.load(mem, this.at + Word.Helps) !== 0;
  }

  /** The task that its worker took from the list, or 0. */
  get task(): number {
    return Atomics.load(mem, this.at + Word.Task);
  }

  set task(task: number) {
    mem[this.at + Word.Task] = task;
  }

  get hasChunk(): boolean {
    return Atomics.load(mem, this.at + Word.Page) !== 0;
  }

  /** The page of its chunk, whose items are those from `from` up to `to`. */
  get page(): Page | undefined {
    const at = mem[this.at + Word.Page];
    return at === 0 ? undefined : new Page(at);
  }

  get from(): number {
    return mem[this.at + Word.From];
  }

  get to(): number {
    return mem[this.at + Word.To];
  }

  assignChunk(page: Page, from: number, to: number): void {
    mem[this.at + Word.From] = from;
    mem[this.at + Word.To] = to;
    mem[this.at + Word.Page] = retain(page.at);
  }

  releaseChunk(): void {
    release(Atomics.exchange(mem, this.at + Word.Page, 0));
  }

  /** Changes the number of items that have succeeded here and are not in the pool's counts yet. */
  addUncounted(count: number): void {
    mem[this.at + Word.Uncounted] += count;
  }

  takeUncounted(): number {
    return Atomics.exchange(mem, this.at + Word.Uncounted, 0);
  }

  /** How many async tasks or items its worker has begun for a task that waited for them. */
  set helps(count: number) {
    Atomics.store(mem, this.at + Word.Helps, count);
  }

  /** Whether its worker waits, with no timeout, for room in this very pool. */
  get waitsForRoom(): boolean {
    return Atomics.load(mem, this.at + Word.RoomWaits) > 0;
  }

  addRoomWaits(count: number): void {
    Atomics.add(mem, this.at + Word.RoomWaits, count);
  }

  /** Whether its worker's stream has been waiting for its reader for a long time. */
  get isPaused(): boolean {
    return Atomics.load(mem, this.at + Word.IsPaused) !== 0;
  }

  set isPaused(isPaused: boolean) {
    Atomics.store(mem, this.at + Word.IsPaused, Number(isPaused));
  }
}
