/** A seat: a pool's place for one worker. It shows what that worker is doing, so that others can share it or clear it up. */
import { mem } from '../../core/memory/memory.js';
import { hasDied } from '../../core/memory/thread-table.js';
import { Fifo } from '../../shared/fifo.js';
import { STORE_WORDS } from '../../shared/store.js';
import { CHUNK_WORDS, Track, TRACK_WORDS } from './track.js';
import { trySwap } from './work.js';

const enum Word {
  Occupant,
  Generation,
  Slot,
  /** How many tracks have ever been used. */
  Tracks,
  Pings,
  Pongs,
  LoadChanges,
  // These are cleared for each worker.
  IsSetUp,
  RoomWaits,
  IsPaused,
  Helps,
  Load,
  IsCondemned,
}

const LINE = 16;
/** What the first track writes for every task begins a cache line of its own. */
const TRACKS = LINE - CHUNK_WORDS;

/** A track for each run, one for each chunk that may give way to urgent work, and a few for that to give way in turn. */
export function tracksFor(concurrency: number): number {
  return 2 * concurrency + 3;
}

export function seatWordsFor(concurrency: number): number {
  return Math.ceil((TRACKS + tracksFor(concurrency) * TRACK_WORDS) / LINE) * LINE + STORE_WORDS;
}

export class Seat {
  readonly at: number;
  readonly index: number;
  /** The pins of the tasks that only its worker may run, as they came. The work list's get latch stands for its own. */
  readonly pins: Fifo;
  readonly #concurrency: number;
  readonly #tracks: Track[] = [];

  constructor(at: number, index: number, concurrency: number) {
    this.at = at;
    this.index = index;
    this.pins = new Fifo(mem, at + seatWordsFor(concurrency) - STORE_WORDS);
    this.#concurrency = concurrency;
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

  /** Clears what the last worker said of itself. Its chunks and pins stay, for the next to finish. */
  reset(): void {
    for (let word = Word.IsSetUp; word <= Word.IsCondemned; word++) mem[this.at + word] = 0;
    mem[this.at + Word.Generation]++;
  }

  /** Tells its worker from the earlier ones. */
  get generation(): number {
    return mem[this.at + Word.Generation];
  }

  /** The slot of the last worker that has looked for work here, or 0. */
  get slot(): number {
    return Atomics.load(mem, this.at + Word.Slot);
  }

  set slot(slot: number) {
    Atomics.store(mem, this.at + Word.Slot, slot);
  }

  /** Whether its worker has got past the initializer. */
  get isSetUp(): boolean {
    return mem[this.at + Word.IsSetUp] !== 0;
  }

  markSetUp(): void {
    mem[this.at + Word.IsSetUp] = 1;
  }

  /** Those that have ever been used. */
  get tracks(): readonly Track[] {
    const tracks = this.#tracks;
    while (tracks.length < mem[this.at + Word.Tracks]) {
      const number = this.index * tracksFor(this.#concurrency) + tracks.length;
      tracks.push(new Track(this.at + TRACKS + tracks.length * TRACK_WORDS, number));
    }
    return tracks;
  }

  /** For its worker, which must know that there is one more. */
  addTrack(): Track {
    Atomics.add(mem, this.at + Word.Tracks, 1);
    return this.tracks.at(-1)!;
  }

  /** Whether its worker has work. Each kind is noted here before it runs. */
  get isBusy(): boolean {
    if (this.isVacant) return false;
    return this.hasHelps || this.tracks.some((track) => track.hasChunk || track.task !== 0);
  }

  get hasChunk(): boolean {
    return this.tracks.some((track) => track.hasChunk);
  }

  /** Whether it has work that needs a worker in this very seat. */
  get hasOwnWork(): boolean {
    return this.pins.size !== 0 || this.hasChunk;
  }

  /** How many async tasks or items its worker has begun for a task that waited for them. */
  set helps(count: number) {
    Atomics.store(mem, this.at + Word.Helps, count);
  }

  get hasHelps(): boolean {
    return Atomics.load(mem, this.at + Word.Helps) !== 0;
  }

  /** In a pool with `concurrency`: how many runs its worker has under way. One that takes no more shows the most. */
  get load(): number {
    return Atomics.load(mem, this.at + Word.Load);
  }

  set load(load: number) {
    mem[this.at + Word.LoadChanges]++;
    Atomics.store(mem, this.at + Word.Load, load);
  }

  /** It stands still while the worker neither starts nor ends anything. */
  get loadChanges(): number {
    return mem[this.at + Word.LoadChanges];
  }

  /** Whether its worker can start nothing, since all that it runs waits with no timeout for room in this very pool. */
  get waitsForRoom(): boolean {
    return Atomics.load(mem, this.at + Word.RoomWaits) >= this.#concurrency;
  }

  /** @param count How many of the worker's runs the wait holds up. */
  addRoomWaits(count: number): void {
    Atomics.add(mem, this.at + Word.RoomWaits, count);
  }

  /** Whether its worker is full of streams that have been waiting for their readers for a long time. */
  get isPaused(): boolean {
    return Atomics.load(mem, this.at + Word.IsPaused) !== 0;
  }

  set isPaused(isPaused: boolean) {
    Atomics.store(mem, this.at + Word.IsPaused, Number(isPaused));
  }

  /** The supervisor asks whether the worker's event loop turns. Returns the number of the question. */
  ping(): number {
    return (Atomics.add(mem, this.at + Word.Pings, 1) + 1) | 0;
  }

  answerPings(): void {
    Atomics.store(mem, this.at + Word.Pongs, Atomics.load(mem, this.at + Word.Pings));
  }

  hasAnswered(ping: number): boolean {
    return ((Atomics.load(mem, this.at + Word.Pongs) - ping) | 0) >= 0;
  }

  /** Whether its worker has a run that has ignored a request to stop, and is to leave once the others have ended. */
  get isCondemned(): boolean {
    return mem[this.at + Word.IsCondemned] !== 0;
  }

  condemn(): void {
    Atomics.store(mem, this.at + Word.IsCondemned, 1);
  }
}
