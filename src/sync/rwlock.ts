/**
 * `RWLock`. The holders are the entries of a thread list: any number of readers, or one writer. Both sides wait at one
 * gate, so a waiting writer's precedence holds back new readers, and a starving reader's holds back writers.
 */
import { checkFunction } from '../core/base/checks.js';
import { awaitDemand, hasQueue } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { asyncLimitsOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { DeadlockError, ThreadError } from '../core/base/errors.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { turnIfDue } from '../core/wait/loop.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import { identOf, isAsyncEntry, isDead, ThreadList, THREAD_LIST_WORDS, stateOf } from '../core/memory/thread-list.js';
import { adopt, partsOf, Shareable } from '../core/memory/shareable.js';
import { deathCount, me } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';
import { type Lockable, LockableBase } from './lockable.js';
import { heldByOwnTask, ownerDied } from './mutex.js';
import { awaitUnlessStuck, frames, isInsideAsyncRead } from './nested-reads.js';

const READ = 0;
const WRITE = 1;
const WORDS = THREAD_LIST_WORDS + GATE_WORDS;
const any = (): boolean => true;
const isMine = (entry: number): boolean => identOf(entry) === me.ident;

/** The read or the write side of an `RWLock`. */
export class RWLockSide extends LockableBase {
  readonly #list = new ThreadList(partsOf(this).words, 0);
  readonly #gate = new Gate(partsOf(this).words, THREAD_LIST_WORDS);
  readonly #side: number;
  /** Counts this thread's releases. */
  #releases = 1;

  constructor(side: number) {
    super(WORDS, [side]);
    this.#side = side;
  }

  acquire(options?: WaitOptions): boolean {
    const timeout = timeoutOf(options, 'refuse');
    const own = this.#list.guard(() => this.#list.find(isMine));
    if (own === 0 && !this.#gate.isStarving && this.#tryTake(BLOCKING)) return true;
    if (own === 0 || timeout === 0) return block(this.#demand(BLOCKING), timeout);
    // A reader that reads again must not wait for a writer who waits for that reader.
    if (this.#tryTake(BLOCKING)) return true;
    if (isAsyncEntry(own)) throw heldByOwnTask('RWLock');
    const held = stateOf(own) === READ ? 'read' : 'write';
    throw new DeadlockError(
      `This thread holds the RWLock's ${held} side, so it would wait for itself. Release that first`,
    );
  }

  async acquireAsync(options?: AsyncWaitOptions): Promise<boolean> {
    const settings = asyncLimitsOf(options, 'refuse');
    const demand = this.#demand(ASYNC);
    if (this.#side === WRITE || settings.timeout === 0) return awaitDemand(demand, settings);
    if (!this.#gate.isStarving && !hasQueue(this.#gate) && demand.attempt())
      return turnIfDue()?.then(() => true) ?? true;
    if (!this.#isReading()) return awaitDemand(demand, settings);
    if (isInsideAsyncRead() && demand.attempt()) return true;
    return awaitUnlessStuck(demand, settings, () => (this.#isReading() ? this.#releases : 0));
  }

  override async withAsync<T>(fn: () => T, options?: AsyncWaitOptions): Promise<Awaited<T>> {
    checkFunction('fn', fn);
    return this.#side === READ
      ? super.withAsync(() => frames.insideAsyncRead(fn), options)
      : super.withAsync(fn, options);
  }

  #isReading(): boolean {
    return this.#list.guard(() => this.#list.find((held) => isMine(held) && stateOf(held) === READ)) !== 0;
  }

  tryAcquire(): boolean {
    return this.#tryTake(BLOCKING);
  }

  release(): void {
    const isFree = this.#list.guard(() => {
      const entry = this.#list.find((held) => isMine(held) && stateOf(held) === this.#side);
      if (entry === 0) throw new ThreadError(`The ${this.#name} side cannot be released: this thread does not hold it`);
      this.#list.remove(entry);
      return this.#list.isEmpty;
    });
    this.#releases++;
    if (isFree) this.#gate.wakeAll();
  }

  get #name(): string {
    return this.#side === READ ? 'read' : 'write';
  }

  #isOpen(): boolean {
    const first = this.#list.find(any);
    return first === 0 || (this.#side === READ && stateOf(first) === READ);
  }

  #deadHolder(): number {
    return deathCount() > 0 ? this.#list.find(isDead) : 0;
  }

  #tryTake(isAsync: boolean): boolean {
    return this.#list.guard(() => {
      const dead = this.#deadHolder();
      if (dead !== 0) throw ownerDied('RWLock', identOf(dead));
      if (!this.#isOpen()) return false;
      this.#list.add(isAsync, this.#side, 0);
      return true;
    });
  }

  #demand(isAsync: boolean): Demand {
    const list = this.#list;
    return {
      kind: 'RWLock',
      gate: this.#gate,
      competes: true,
      starvesAtOnce: this.#side === WRITE,
      isStarverHeldUp: () => list.guard(() => !list.isEmpty && this.#deadHolder() === 0),
      ready: () => list.isEmpty || (this.#side === READ && list.guard(() => this.#isOpen())),
      attempt: () => this.#tryTake(isAsync),
      holder: () => list.guard(() => (list.isEmpty ? 0 : identOf(list.find(any)))),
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
  readonly #list = new ThreadList(partsOf(this).words, 0);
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
    this.#list.guard(() => this.#list.filter(isDead).forEach((entry) => this.#list.remove(entry)));
    new Gate(partsOf(this).words, THREAD_LIST_WORDS).wakeAll();
  }

  #makeSide(side: number): RWLockSide {
    return adopt(RWLockSide, partsOf(this).words.buffer as SharedArrayBuffer, [side]) as RWLockSide;
  }

  /** @internal */
  protected describe(): string {
    const sides = this.#list.guard(() => this.#list.filter(any).map(stateOf));
    if (sides.length === 0) return 'unlocked';
    return sides[0] === WRITE ? 'writing' : `readers: ${sides.length}`;
  }
}
