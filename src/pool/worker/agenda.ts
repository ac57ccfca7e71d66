/** What a worker does next: the most urgent of the pool's line, its own pinned tasks, and the chunks that it has put aside. */
import { retain } from '../../core/memory/heap.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { tracksFor } from '../state/seat.js';
import type { Track } from '../state/track.js';
import { Taken, type WorkList } from '../state/work-list.js';
import { type Entry, goesBefore, isBroadcast } from './pinned-work.js';
import type { Retirement } from './retirement.js';
import type { WorkerState } from './worker-state.js';

/** Which work a worker looks at. */
export const enum Reach {
  All,
  /** It leaves the line to a worker with less to do. */
  Own,
  /** It is about to retire. */
  Broadcasts,
}

function priorityOf(track: Track): number {
  return track.page!.map.priority;
}

export class Agenda {
  /** Where `take` has put its work. */
  track: Track;
  /** The pin of the task that it has taken, if that has one. */
  entry: Entry | undefined;
  readonly #worker: WorkerState;
  readonly #list: WorkList;
  readonly #retirement: Retirement;
  readonly #free: Track[];
  /** The chunks that have given way to more urgent work, or that an earlier worker has left. The most urgent is first. */
  readonly #parked: Track[] = [];
  /** How many tracks have no work, counting those that are yet to be used. */
  #spare: number;

  constructor(worker: WorkerState, retirement: Retirement) {
    const { pool, seat } = worker;
    this.#worker = worker;
    this.#list = pool.list;
    this.#retirement = retirement;
    seat.slot = mySlot;
    this.track = seat.tracks[0] ?? seat.addTrack();
    // A drain that has taken the seat for vacant may be releasing its chunks.
    if (seat.hasChunk) pool.whileNothingStarts(() => seat.tracks.forEach((track) => track.page && this.#park(track)));
    this.#free = seat.tracks.filter((track) => !this.#parked.includes(track)).reverse();
    this.#spare = tracksFor(pool.concurrency) - this.#parked.length;
  }

  /** Whether there may be work that no other worker would take. */
  get hasOwnWork(): boolean {
    return this.#parked.length > 0 || (this.#list.line.isMixed && !this.#worker.seat.pins.isEmpty);
  }

  /** Whether every track has a run under way, as it can when paused parts lie inside each other. Nothing may be taken then. */
  get isFull(): boolean {
    return this.#spare === 0 && this.#parked.length === 0;
  }

  /** Puts the next work on `track`: a task, which is claimed and returned, or a chunk. */
  take(reach: Reach): number | Taken {
    this.entry = undefined;
    const isPlain = reach === Reach.All && this.#parked.length === 0 && !this.#list.line.isMixed;
    if (!isPlain) return this.#list.whileNothingStarts(() => this.#takeMostUrgent(reach));
    return this.#occupy(this.#list.take(this.#worker.seat, this.#freeTrack(), this.#retirement.tasksLeft));
  }

  #freeTrack(): Track {
    const free = this.#free;
    if (free.length === 0) free.push(this.#worker.seat.addTrack());
    return free[free.length - 1];
  }

  /** Notes that the free track has been given this work, if it is any. */
  #occupy(taken: number | Taken): number | Taken {
    if (taken === Taken.Nothing || taken === Taken.Stale) return taken;
    this.track = this.#free.pop()!;
    this.#spare--;
    return taken;
  }

  #takeMostUrgent(reach: Reach): number | Taken {
    for (;;) {
      const taken = this.#tryMostUrgent(reach);
      if (taken !== Taken.Stale) return taken;
    }
  }

  #tryMostUrgent(reach: Reach): number | Taken {
    const { line } = this.#list;
    const entry = this.#worker.pinned.first();
    if (entry && isBroadcast(entry) && this.#spare > 0) return this.#takePinned(entry);
    if (reach === Reach.Broadcasts) return Taken.Nothing;
    const mayShare = reach === Reach.All;
    if (this.#parked.length > 0) {
      const priority = priorityOf(this.#parked[0]);
      const isOutranked = goesBefore(entry, priority) || (mayShare && line.goesBefore(priority));
      if (!isOutranked || this.#spare === 0) return this.#resume();
    }
    if (entry && !(mayShare && line.goesBefore(entry.priority, entry.turn))) return this.#takePinned(entry);
    if (!mayShare) return Taken.Nothing;
    const track = this.#freeTrack();
    const most = this.#retirement.tasksLeft;
    return this.#occupy(this.#list.takeFront(track, most) || this.#list.shareChunk(this.#worker.seat, track, most));
  }

  #resume(): Taken {
    this.track = this.#parked.shift()!;
    return Taken.Chunk;
  }

  #takePinned(entry: Entry): number | Taken {
    const { task } = entry;
    const track = this.#freeTrack();
    // It is noted first, so that the supervisor finds a task that was claimed, wherever this thread dies.
    track.task = retain(task);
    if (!this.#worker.pinned.tryClaim(entry)) {
      track.releaseTask(task);
      return Taken.Stale;
    }
    this.entry = entry;
    // A broadcast brings no worker nearer to its retirement.
    if (isBroadcast(entry)) this.#worker.started--;
    return this.#occupy(task);
  }

  /** Whether a chunk of this priority is to stop before its next item. */
  mustGiveWay(priority: number): boolean {
    return this.#retirement.isOutOfTasks || this.outranks(priority);
  }

  /** Whether work seems to wait that is more urgent than this priority, and that the worker has a track for. */
  outranks(priority: number): boolean {
    const { line } = this.#list;
    if (!line.isMixed || this.#spare === 0) return false;
    return line.outranks(priority) || this.#worker.pinned.outranks(priority) || this.#hasParkedAbove(priority);
  }

  #hasParkedAbove(priority: number): boolean {
    return this.#parked.length > 0 && priorityOf(this.#parked[0]) < priority;
  }

  /** As `take`, but only work that is more urgent than this priority. */
  takeAbove(priority: number): number | Taken {
    this.entry = undefined;
    return this.#list.whileNothingStarts(() => {
      for (;;) {
        const entry = this.#worker.pinned.first();
        const isAny =
          goesBefore(entry, priority) || this.#list.line.goesBefore(priority) || this.#hasParkedAbove(priority);
        const taken = isAny && this.#spare > 0 ? this.#tryMostUrgent(Reach.All) : Taken.Nothing;
        if (taken !== Taken.Stale) return taken;
      }
    });
  }

  leaveTask(track: Track, task: number, entry: Entry | undefined): void {
    track.releaseTask(task);
    this.#vacate(track);
    if (entry) this.#worker.pinned.finish(entry);
  }

  leaveChunk(track: Track, hasGivenWay: boolean): void {
    const next = hasGivenWay ? track.page!.pendingIn(track.from, track.to).at(0) : undefined;
    if (next !== undefined) {
      track.from = next;
      return this.#park(track);
    }
    this.#list.leaveChunk(track);
    this.#vacate(track);
  }

  #vacate(track: Track): void {
    this.#free.push(track);
    this.#spare++;
  }

  #park(track: Track): void {
    const before = this.#parked.findLastIndex((other) => priorityOf(other) <= priorityOf(track));
    this.#parked.splice(before + 1, 0, track);
  }
}
