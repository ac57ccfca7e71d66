/** What the pages of one map or fold share: its function, its settings, and the news for the thread that owns it. */
import { allocate, cleared } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { mySlot, nextId } from '../../core/memory/thread-table.js';
import { chunkSizeOf, createGuards, Job } from './work.js';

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
    const guards = isFold ? createGuards(maxWorkers) : 0;
    const at = cleared(allocate(Job.Words, 2), Job.Words);
    mem.set([call, guards, nextId(), mySlot, chunkSize, Number(isSpread)], at + Job.Call);
    return new MapState(at);
  }

  /** How many items a worker takes at a time. */
  get chunkSize(): number {
    return chunkSizeOf(this.at);
  }

  /** Counts the times that there was news for the owner. */
  get epoch(): number {
    return Atomics.load(mem, this.at + Job.Epoch);
  }

  /** The low 32 bits of the number of items that have finished or failed. */
  get completed(): number {
    return Atomics.load(mem, this.at + Job.Completed);
  }

  /** Whether the owner wants to hear of the next item, and not only of the next chunk. */
  set isEager(isEager: boolean) {
    Atomics.store(mem, this.at + Job.IsEager, Number(isEager));
  }
}
