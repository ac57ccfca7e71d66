/** What the pages of one map or fold share: its function, its settings, and the news for the thread that owns it. */
import { CHUNK_MS } from '../../core/base/budgets.js';
import { allocate, cleared } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { mySlot, nextId } from '../../core/memory/thread-table.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import { Guard } from './guard.js';
import { WorkKind } from './work.js';

const enum Word {
  /** The one block that it holds. */
  Call = 2,
  Kind,
  Id,
  Owner,
  /** 0 to choose by `Cost`. */
  ChunkSize,
  IsSpread,
  IsEager,
  Stop,
  /** Nanoseconds an item, as last measured; 0 before that. From here on, workers write. */
  Cost = 16,
  Epoch,
  Completed,
  /** Only a fold has these: for each seat, a guard and the slot of the worker that entered it last. */
  Guards = 32,
}

const NANOSECONDS_A_MS = 1e6;
/** It fits in a word. */
const HIGHEST_COST = 2e9;

export interface MapSettings {
  /** The message with the function, and for a fold also `combine`. */
  readonly call: number;
  /** 0 to choose by the items' cost. */
  readonly chunkSize: number;
  readonly isSpread: boolean;
  readonly isFold: boolean;
}

export class MapState {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /** Takes over the reference to the call. The caller gets one reference to the map. */
  static create({ call, chunkSize, isSpread, isFold }: MapSettings, maxWorkers: number): MapState {
    const words = Word.Guards + (isFold ? 2 * maxWorkers : 0);
    const at = cleared(allocate(words, 1), words);
    mem[at + Word.Call] = call;
    mem[at + Word.Kind] = isFold ? WorkKind.Fold : WorkKind.Map;
    mem[at + Word.Id] = nextId();
    mem[at + Word.Owner] = mySlot;
    mem[at + Word.ChunkSize] = chunkSize;
    mem[at + Word.IsSpread] = Number(isSpread);
    return new MapState(at);
  }

  get call(): number {
    return mem[this.at + Word.Call];
  }

  get kind(): WorkKind {
    return mem[this.at + Word.Kind];
  }

  /** Tells it from an earlier map at the same address. */
  get id(): number {
    return mem[this.at + Word.Id];
  }

  /** The slot of the thread that reads its results. */
  get owner(): number {
    return mem[this.at + Word.Owner];
  }

  /** Whether each item is a list of arguments. */
  get isSpread(): boolean {
    return mem[this.at + Word.IsSpread] !== 0;
  }

  /** Whether the user chose the size of its chunks. */
  get hasFixedChunks(): boolean {
    return mem[this.at + Word.ChunkSize] !== 0;
  }

  /** How many items make a chunk. */
  get chunkSize(): number {
    if (this.hasFixedChunks) return mem[this.at + Word.ChunkSize];
    const cost = mem[this.at + Word.Cost];
    return cost === 0 ? 1 : Math.max(1, Math.floor((CHUNK_MS * NANOSECONDS_A_MS) / cost));
  }

  noteCost(msAnItem: number): void {
    mem[this.at + Word.Cost] = Math.min(HIGHEST_COST, Math.max(1, msAnItem * NANOSECONDS_A_MS));
  }

  /** Counts the times that there was news for the owner. */
  get epoch(): number {
    return Atomics.load(mem, this.at + Word.Epoch);
  }

  /** Tells the owner that there is news. */
  announce(): void {
    Atomics.add(mem, this.at + Word.Epoch, 1);
    wakeInbox(this.owner);
  }

  /** The low 32 bits of the number of items that have finished or failed. */
  get completed(): number {
    return Atomics.load(mem, this.at + Word.Completed);
  }

  addCompleted(count: number): void {
    Atomics.add(mem, this.at + Word.Completed, count);
  }

  /** Whether the owner wants to hear of the next item, and not only of the next chunk. */
  get isEager(): boolean {
    return Atomics.load(mem, this.at + Word.IsEager) !== 0;
  }

  set isEager(isEager: boolean) {
    Atomics.store(mem, this.at + Word.IsEager, Number(isEager));
  }

  get stopAddress(): number {
    return this.at + Word.Stop;
  }

  /** Returns false if it has been asked before. */
  tryAskToStop(): boolean {
    return Atomics.exchange(mem, this.stopAddress, 1) === 0;
  }

  /** The guard of a fold's chunk in the seat with this index. */
  guardOf(seat: number): Guard {
    return new Guard(this.at + Word.Guards + 2 * seat);
  }

  /** The slot of the worker that is inside that guard. */
  runnerIn(guard: Guard): number {
    return mem[guard.at + 1];
  }

  enterGuard(seat: number): Guard {
    const guard = this.guardOf(seat);
    mem[guard.at + 1] = mySlot;
    guard.enter();
    return guard;
  }
}
