/**
 * The holders are the entries of a roster: any number of readers, or one writer. Both sides wait at one gate, so a
 * waiting writer's claim holds back new readers, and a starving reader's claim holds back writers.
 */
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { DeadlockError, ThreadError } from '../core/base/errors.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { mem } from '../core/memory/memory.js';
import { Entry, isDead, Roster, ROSTER_WORDS, stateOf } from '../core/memory/thread-list.js';
import { adopt, partsOf, Shareable } from '../core/memory/shareable.js';
import { deathCount, me } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';
import { type Lockable, LockableBase } from './lockable.js';
import { heldByOwnTask, ownerDied } from './mutex.js';

const READ = 0;
const WRITE = 1;
const WORDS = ROSTER_WORDS + GATE_WORDS;
const any = (): boolean => true;
const isMine = (entry: number): boolean => mem[entry + Entry.Ident] === me.ident;

/** The read or the write side of an `RWLock`. */
export class RWLockSide extends LockableBase {
  readonly #roster = new Roster(partsOf(this).words, 0);
  readonly #gate = new Gate(partsOf(this).words, ROSTER_WORDS);
  readonly #side: number;

  constructor(side: number) {
    super(WORDS, [side]);
    this.#side = side;
  }

  acquire(options?: WaitOptions): boolean {
    const timeout = timeoutOf(options, 'refuse');
    const own = this.#roster.guard(() => this.#roster.find(isMine));
    if (own === 0 && !this.#gate.isClaimed && this.#take(false)) return true;
    if (own === 0 || timeout === 0) return block(this.#demand(false), timeout);
    // A reader that reads again must not wait for a writer who waits for that reader.
    if (this.#take(false)) return true;
    if (mem[own + Entry.IsAsync]) throw heldByOwnTask('RWLock');
    const held = stateOf(own) === READ ? 'read' : 'write';
    throw new DeadlockError(
      `This thread holds the RWLock's ${held} side, so it would wait for itself. Release that first`,
    );
  }

  async acquireAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return awaitDemand(this.#demand(true), { timeout: asyncTimeoutOf(options, 'refuse'), signal: options?.signal });
  }

  tryAcquire(): boolean {
    return this.#take(false);
  }

  release(): void {
    const isFree = this.#roster.guard(() => {
      const entry = this.#roster.find((held) => isMine(held) && stateOf(held) === this.#side);
      if (entry === 0) throw new ThreadError(`The ${this.#name} side cannot be released: this thread does not hold it`);
      this.#roster.remove(entry);
      return this.#roster.isEmpty;
    });
    if (isFree) this.#gate.wakeAll();
  }

  get #name(): string {
    return this.#side === READ ? 'read' : 'write';
  }

  #isOpen(): boolean {
    const first = this.#roster.find(any);
    return first === 0 || (this.#side === READ && stateOf(first) === READ);
  }

  #deadHolder(): number {
    return deathCount() > 0 ? this.#roster.find(isDead) : 0;
  }

  #take(isAsync: boolean): boolean {
    return this.#roster.guard(() => {
      const dead = this.#deadHolder();
      if (dead !== 0) throw ownerDied('RWLock', mem[dead + Entry.Ident]);
      return this.#isOpen() && this.#roster.add(isAsync, this.#side, 0) !== 0;
    });
  }

  #demand(isAsync: boolean): Demand {
    const roster = this.#roster;
    return {
      kind: 'RWLock',
      gate: this.#gate,
      competes: true,
      claimsAtOnce: this.#side === WRITE,
      claimantIsHeldUp: () => roster.guard(() => !roster.isEmpty && this.#deadHolder() === 0),
      ready: () => roster.isEmpty || (this.#side === READ && roster.guard(() => this.#isOpen())),
      attempt: () => this.#take(isAsync),
      holder: () => roster.guard(() => (roster.isEmpty ? 0 : mem[roster.find(any) + Entry.Ident])),
    };
  }

  /** @internal */
  protected describe(): string {
    return this.#name;
  }
}

/**
 * A lock for many readers or one writer. Neither side starves. A thread may read again while it reads, but any
 * other blocking acquire by a holder throws `DeadlockError`.
 */
export class RWLock extends Shareable {
  readonly #roster = new Roster(partsOf(this).words, 0);
  readonly #read = this.#makeSide(READ);
  readonly #write = this.#makeSide(WRITE);

  constructor() {
    super(WORDS);
  }

  /** The side that any number of threads can hold together. */
  get read(): Lockable {
    return this.#read;
  }

  /** The side that excludes everybody else. */
  get write(): Lockable {
    return this.#write;
  }

  /** Releases what dead threads hold, which ends the `OwnerDiedError`s. */
  recover(): void {
    this.#roster.guard(() => this.#roster.filter(isDead).forEach((entry) => this.#roster.remove(entry)));
    new Gate(partsOf(this).words, ROSTER_WORDS).wakeAll();
  }

  #makeSide(side: number): RWLockSide {
    return adopt(RWLockSide, partsOf(this).words.buffer as SharedArrayBuffer, [side]) as RWLockSide;
  }

  /** @internal */
  protected describe(): string {
    const sides = this.#roster.guard(() => this.#roster.filter(any).map(stateOf));
    return sides.length === 0 ? 'unlocked' : sides[0] === WRITE ? 'writing' : `readers: ${sides.length}`;
  }
}
