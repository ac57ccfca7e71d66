/** What the pages of one map or fold share: its function, its settings, and the news for the thread that owns it. */
import { CHUNK_MS } from '../../core/base/budgets.js';
import { allocate, cleared, retain } from '../../core/memory/heap.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { mySlot, nextId } from '../../core/memory/thread-table.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import { Guard } from './guard.js';
import { ReportList } from './reports.js';
import { trySwap, WorkKind } from './work.js';

const enum Word {
  // Blocks that it holds.
  Call = 2,
  Reports,
  // Plain words.
  Kind,
  Id,
  Owner,
  /** 0 to choose by `Cost`. */
  ChunkSize,
  IsSpread,
  IsEager,
  Stop,
  HasLimit,
  ListsResults,
  IsRead,
  IsLeft,
  /** 0, or the place of the earliest item that has failed, as `markOf` gives it. */
  FirstFailure,
  /** Nanoseconds an item, as last measured; 0 before that. From here on, workers write. */
  Cost = 16,
  Epoch,
  Completed,
  /** How many parts of a `forRange` have been taken: in all, and from the range's end. */
  LoopParts,
  LoopPartsFromEnd,
  /** A double, which does not change. */
  Priority = 30,
  /** Only a fold has these: for each track, a guard and the slot of the worker that entered it last. */
  Guards = 32,
}

/** It is never 0, and the difference of two tells which place comes first, even once they have wrapped around. */
function markOf(place: number): number {
  return (place << 1) | 1;
}

const NANOSECONDS_A_MS = 1e6;
/** It fits in a word. */
const HIGHEST_COST = 2e9;

export interface MapSettings {
  /** The message of its `MapCall`. */
  readonly call: number;
  /** 0 to choose by the items' cost. */
  readonly chunkSize: number;
  readonly isSpread: boolean;
  readonly isFold: boolean;
  readonly priority?: number | undefined;
  readonly hasLimit?: boolean;
  readonly listsResults?: boolean;
}

export class MapState {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /** Takes over the reference to the call. The caller gets one reference to the map. */
  static create(settings: MapSettings, trackCount: number): MapState {
    const { call, chunkSize, isSpread, isFold, hasLimit = false, listsResults = false } = settings;
    const words = Word.Guards + (isFold ? 2 * trackCount : 0);
    const at = cleared(allocate(words, 2), words);
    mem[at + Word.Call] = call;
    mem[at + Word.Kind] = isFold ? WorkKind.Fold : WorkKind.Map;
    mem[at + Word.Id] = nextId();
    mem[at + Word.Owner] = mySlot;
    mem[at + Word.ChunkSize] = chunkSize;
    mem[at + Word.IsSpread] = Number(isSpread);
    mem[at + Word.HasLimit] = Number(hasLimit);
    mem[at + Word.ListsResults] = Number(listsResults);
    mem64[(at + Word.Priority) >> 1] = settings.priority ?? 0;
    return new MapState(at);
  }

  get call(): number {
    return mem[this.at + Word.Call];
  }

  /** Where its chunks are reported, if its events are published. */
  get reports(): ReportList | undefined {
    const at = mem[this.at + Word.Reports];
    return at === 0 ? undefined : new ReportList(at);
  }

  /** Call it before any worker can see the map. */
  reportTo(reports: ReportList): void {
    mem[this.at + Word.Reports] = retain(reports.at);
  }

  get kind(): WorkKind {
    return mem[this.at + Word.Kind];
  }

  get priority(): number {
    return mem64[(this.at + Word.Priority) >> 1];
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

  /** Whether it has a timeout or a signal, and so may be asked to stop. */
  get hasLimit(): boolean {
    return mem[this.at + Word.HasLimit] !== 0;
  }

  /** Whether each item is a part of a file, whose outcome is a list of results. */
  get listsResults(): boolean {
    return mem[this.at + Word.ListsResults] !== 0;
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

  get isAskedToStop(): boolean {
    return Atomics.load(mem, this.stopAddress) !== 0;
  }

  /** Whether its owner has given up all its items, the running ones too. */
  get isLeft(): boolean {
    return Atomics.load(mem, this.at + Word.IsLeft) !== 0;
  }

  markLeft(): void {
    Atomics.store(mem, this.at + Word.IsLeft, 1);
  }

  /** A reader has begun, and will stop at the first failure. Until then, every item is run. */
  markRead(): void {
    mem[this.at + Word.IsRead] = 1;
  }

  get hasFailure(): boolean {
    return Atomics.load(mem, this.at + Word.FirstFailure) !== 0;
  }

  /** @param place The item's index in the whole map. Only its low bits count. */
  noteFailure(place: number): void {
    const word = this.at + Word.FirstFailure;
    for (;;) {
      const known = Atomics.load(mem, word);
      const isEarlier = known === 0 || ((markOf(place) - known) | 0) < 0;
      if (!isEarlier || trySwap(word, known, markOf(place))) return;
    }
  }

  /** Whether anybody can still get the result of the item at this place. It is cheap, and may be a moment out of date. */
  wants(place: number): boolean {
    if (mem[this.at + Word.Stop] !== 0 || mem[this.at + Word.IsLeft] !== 0) return false;
    const failure = mem[this.at + Word.FirstFailure];
    return failure === 0 || mem[this.at + Word.IsRead] === 0 || ((markOf(place) - failure) | 0) <= 0;
  }

  get takenLoopParts(): number {
    return Atomics.load(mem, this.at + Word.LoopParts);
  }

  /** Earns the right to one more part of a `forRange` that has so many. */
  tryTakeLoopPart(parts: number): boolean {
    return Atomics.add(mem, this.at + Word.LoopParts, 1) < parts;
  }

  /** For one who has that right. Returns how many parts were taken from the end before. */
  takeLoopPartFromEnd(): number {
    return Atomics.add(mem, this.at + Word.LoopPartsFromEnd, 1);
  }

  /** The guard of a fold's chunk on the track with this number. */
  guardOf(track: number): Guard {
    return new Guard(this.at + Word.Guards + 2 * track);
  }

  /** The slot of the worker that is inside that guard. */
  runnerIn(guard: Guard): number {
    return mem[guard.at + 1];
  }

  enterGuard(track: number): Guard {
    const guard = this.guardOf(track);
    mem[guard.at + 1] = mySlot;
    guard.enter();
    return guard;
  }
}
