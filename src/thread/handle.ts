/**
 * One thread as this thread knows it. While it runs, the truth is in its record. Once it has ended, the handle copies
 * everything out and lets the record go.
 */
import { block, WaitMode } from '../core/wait/block.js';
import { processClock } from '../core/base/deadline.js';
import { CancelledError, DeadlockError, ThreadDiedError, ThreadError } from '../core/base/errors.js';
import { retain } from '../core/memory/heap.js';
import { hold, letGo } from '../core/memory/holdings.js';
import { mem } from '../core/memory/memory.js';
import { me, mySlot } from '../core/memory/thread-table.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { consume, encode, open, Readers } from '../send/message.js';
import { reclaimFields, restoreFields } from './fields.js';
import { inboxGate } from '../future/inbox-gate.js';
import { sources } from '../future/inbox.js';
import { failureText } from '../future/unread-failures.js';
import { Outcome, FutureState } from '../future/outcome.js';
import {
  createRecord,
  endRecord,
  Field,
  isStopping,
  Kind,
  nameOf,
  rename,
  setTime,
  State,
  stateOf,
  timeOf,
  watchRecord,
} from './record.js';

const WORDS = [Field.State, Field.Ident, Field.NativeId, Field.IsDaemon, Field.HasExpired] as const;
const TIMES = [Field.StartClock, Field.EndClock, Field.StartDate] as const;

const attached = new Map<number, Handle>();
const watched = new Set<Handle>();
let sweepAt = 16;

sources.add({
  collect: () => watched.forEach((handle) => handle.poll()),
  abandon: () => attached.forEach((handle) => handle.leave()),
});

export function handleFor(record: number): Handle | undefined {
  return attached.get(record);
}

export function cancellation(record: number, name: string): CancelledError {
  const message = Atomics.load(mem, record + Field.Reason);
  if (message === 0) return new CancelledError(`Thread "${name}" was asked to stop`);
  const cause = open(message, Readers.Many).value();
  const words = cause instanceof Error ? cause.message : typeof cause === 'string' ? cause : undefined;
  return new CancelledError(`Thread "${name}" was asked to stop${words ? `: ${words}` : ''}`, { cause });
}

export function notStarted(name: string): ThreadError {
  return new ThreadError(`Thread "${name}" has not been started. Call start() first`);
}

export class Handle extends FutureState {
  record = 0;
  /** The `Thread` object. */
  owner!: object;
  /** Whether this thread made it, and so has its target and gets its fields back. */
  isOrigin = false;
  profile: string | undefined;
  readonly threadKind: Kind;
  #name: string;
  #holding = 0;
  /** Copies of the record's words and times, by field, for when there is no record. */
  readonly #copies: number[] = new Array<number>(Field.StartDate + 1).fill(0);

  constructor(kind: Kind, name: string) {
    super();
    this.threadKind = kind;
    this.#name = name;
  }

  /** Takes over a reference to the record. */
  attach(record: number): this {
    // Nobody may ever join the threads that were started here.
    if (attached.size >= sweepAt) {
      attached.forEach((handle) => handle.poll());
      sweepAt = Math.max(16, attached.size * 2);
    }
    this.#holding = hold(record);
    attached.set((this.record = record), this);
    return this;
  }

  word(field: (typeof WORDS)[number]): number {
    return this.record === 0 ? this.#copies[field] : Atomics.load(mem, this.record + field);
  }

  setWord(field: (typeof WORDS)[number], value: number): void {
    if (this.record === 0) this.#copies[field] = value;
    else Atomics.store(mem, this.record + field, value);
  }

  time(field: (typeof TIMES)[number]): number {
    return this.record === 0 ? this.#copies[field] : timeOf(this.record, field);
  }

  get name(): string {
    return this.record === 0 ? this.#name : nameOf(this.record);
  }

  set name(name: string) {
    if (this.record === 0) this.#name = name;
    else rename(this.record, name);
  }

  /** A thread shows as ended only once its fields are back. */
  get state(): State {
    if (this.isDone) return this.#copies[Field.State];
    return Math.min(this.word(Field.State), State.Running);
  }

  get isRunning(): boolean {
    return this.state === State.Running;
  }

  get isStopping(): boolean {
    return this.record !== 0 && isStopping(this.record);
  }

  get isCurrent(): boolean {
    return this.word(Field.Ident) === me.ident;
  }

  get elapsed(): number {
    const { state } = this;
    if (this.word(Field.Ident) === 0) return 0;
    return (state === State.Running ? processClock() : this.time(Field.EndClock)) - this.time(Field.StartClock);
  }

  /** Only the thread itself can learn it, so this waits for one that is still starting. */
  get nativeId(): number {
    const ready = (): boolean => this.word(Field.NativeId) !== 0 || !this.isRunning;
    if (!ready() && this.record !== 0) {
      watchRecord(this.record);
      block({ kind: 'join', gate: inboxGate(mySlot), ready, attempt: ready }, Infinity, WaitMode.Hidden);
    }
    return this.word(Field.NativeId);
  }

  override get kind(): WaitKind {
    return 'join';
  }

  holder(): number {
    return this.word(Field.Ident);
  }

  ready(): boolean {
    return this.word(Field.State) > State.Running;
  }

  protected watch(): void {
    if (this.record !== 0) watchRecord(this.record);
    if (this.record !== 0 || this.isOrigin) watched.add(this);
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    if (this.threadKind === Kind.Foreign) {
      throw new ThreadError(`"${this.name}" was not started by treadle, so it cannot be joined`);
    }
    if (this.isCurrent) throw new DeadlockError('A thread cannot wait for its own end');
    if (this.isOrigin && !isAsync && timeout === Infinity && this.state === State.New) throw notStarted(this.name);
  }

  cancel(): void {
    if (this.state !== State.New) return;
    const record = this.ensureRecord();
    if (Atomics.compareExchange(mem, record + Field.Slot, 0, -1) === 0) endRecord(record, State.Cancelled);
  }

  /** Settles the race between `start` and a cancel from another thread. */
  claimStart(slot: number): boolean {
    return Atomics.compareExchange(mem, this.record + Field.Slot, 0, slot) === 0;
  }

  /** For a thread that has not ended. */
  ensureRecord(): number {
    if (this.record !== 0) return this.record;
    this.attach(this.#newRecord());
    if (watched.has(this)) watchRecord(this.record);
    return this.record;
  }

  #newRecord(): number {
    const record = createRecord(this.threadKind, this.#name, false);
    for (const field of WORDS) mem[record + field] = this.#copies[field];
    for (const field of TIMES) setTime(record, field, this.#copies[field]);
    return record;
  }

  /** A reference to a record from which another thread can make its own handle. */
  share(): number {
    if (!this.isDone) {
      const record = retain(this.ensureRecord());
      Atomics.store(mem, record + Field.IsShared, 1);
      return record;
    }
    const outcome = encode(this.peek(), `the outcome of thread "${this.name}"`, Readers.Many);
    const record = this.#newRecord();
    mem[record + Field.IsShared] = 1;
    mem[record + Field.Outcome] = outcome;
    if (this.failure !== 0) mem[record + Field.Failure] = retain(this.failure);
    if (this.profile) mem[record + Field.Profile] = encode(this.profile, 'profile');
    return record;
  }

  poll(): void {
    const { record } = this;
    const state = record === 0 ? State.New : stateOf(record);
    if (state <= State.Running) return;
    const readers = Atomics.load(mem, record + Field.IsShared) ? Readers.Many : Readers.One;
    const [message, failure, profile] = [
      mem[record + Field.Outcome],
      mem[record + Field.Failure],
      mem[record + Field.Profile],
    ];
    // What is read below may hold this very thread, which must not be polled again from there.
    this.#copyOut();
    if (failure !== 0) this.failure = retain(failure);
    if (profile !== 0) this.profile = consume(retain(profile), readers) as string;
    // A field may hold this very record, so the record must not go on holding the fields.
    const fields = this.isOrigin ? Atomics.exchange(mem, record + Field.Fields, 0) : 0;
    if (fields !== 0) restoreFields(this.owner, fields);
    const outcome =
      state === State.Finished ? Outcome.Value : state === State.Cancelled ? Outcome.Cancelled : Outcome.Error;
    if (message !== 0) this.settleWith(outcome, retain(message), readers);
    else if (state === State.Cancelled) this.settle(outcome, cancellation(record, this.#name));
    else if (state === State.Died)
      this.settle(outcome, new ThreadDiedError(failure ? failureText(failure) : 'The thread died'));
    else this.settle(outcome, undefined);
    this.#detach(record);
  }

  /** Lets the record go without reading its outcome: the thread that has this handle is over. */
  leave(): void {
    const { record } = this;
    if (record === 0) return;
    this.#copyOut();
    this.#copies[Field.State] = State.Finished;
    this.settle(Outcome.Error, new ThreadError('This Thread object belongs to a thread that has ended'));
    this.#detach(record);
  }

  #copyOut(): void {
    for (const field of WORDS) this.#copies[field] = mem[this.record + field];
    for (const field of TIMES) this.#copies[field] = timeOf(this.record, field);
    this.#name = nameOf(this.record);
    this.record = 0;
    if (this.isOrigin) reclaimFields(this.owner);
  }

  #detach(record: number): void {
    attached.delete(record);
    watched.delete(this);
    letGo(this.#holding);
  }
}
