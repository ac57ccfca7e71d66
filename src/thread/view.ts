/**
 * One thread as this thread knows it. While it runs, the truth is in its record. Once it has ended, the view copies
 * everything out and lets the record go.
 */
import { block, WaitMode } from '../core/wait/block.js';
import { processClock } from '../core/base/deadline.js';
import { CancelledError, DeadlockError, ThreadDiedError, ThreadError } from '../core/base/errors.js';
import { retain } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { me, mySlot } from '../core/memory/thread-table.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { consume, encode, open, Readers } from '../send/message.js';
import { reclaimFields, restoreFields } from './fields.js';
import { inboxGate } from '../future/inbox-gate.js';
import { sources } from '../future/inbox.js';
import { failureText } from '../future/unread-failures.js';
import { Outcome, FutureState } from '../future/outcome.js';
import {
  cancelIfUnstarted,
  failureOf,
  hasExpired,
  identOf,
  isDaemon,
  isShared,
  isStopping,
  Kind,
  markShared,
  nameOf,
  nativeIdOf,
  outcomeOf,
  profileOf,
  reasonOf,
  recordFrom,
  rename,
  setDaemon,
  setFailure,
  setOutcome,
  setProfileMessage,
  startClockOf,
  startDateOf,
  State,
  stateOf,
  type Summary,
  summaryOf,
  takeFields,
  watchRecord,
} from './record.js';

const attached = new Map<number, ThreadView>();
const watched = new Set<ThreadView>();
let sweepAt = 16;

sources.add({
  collect: () => watched.forEach((view) => view.poll()),
  abandon: () => attached.forEach((view) => view.leave()),
});

export function viewFor(record: number): ThreadView | undefined {
  return attached.get(record);
}

export function cancellation(record: number, name: string): CancelledError {
  const message = reasonOf(record);
  if (message === 0) return new CancelledError(`Thread "${name}" was asked to stop`);
  const cause = open(message, Readers.Many).value();
  const text = typeof cause === 'string' ? cause : '';
  const words = cause instanceof Error ? cause.message : text;
  return new CancelledError(`Thread "${name}" was asked to stop${words ? `: ${words}` : ''}`, { cause });
}

function deathError(record: number): ThreadDiedError {
  const failure = failureOf(record);
  return new ThreadDiedError(failure === 0 ? 'The thread died' : failureText(failure));
}

function outcomeAfter(state: State): Outcome {
  if (state === State.Finished) return Outcome.Value;
  return state === State.Cancelled ? Outcome.Cancelled : Outcome.Error;
}

export function notStarted(name: string): ThreadError {
  return new ThreadError(`Thread "${name}" has not been started. Call start() first`);
}

export function cannotJoin(name: string): ThreadError {
  return new ThreadError(`"${name}" was not started by treadle, so it cannot be joined`);
}

export class ThreadView extends FutureState {
  record = 0;
  /** The `Thread` object. */
  owner!: object;
  /** Whether this thread made it, and so has its target and gets its fields back. */
  isOrigin = false;
  profile: string | undefined;
  readonly threadKind: Kind;
  #holding = 0;
  /** What is known while there is no record: before the thread is started or sent, and after it has ended. */
  #summary: Summary;

  constructor(kind: Kind, summary: Summary) {
    super();
    this.threadKind = kind;
    this.#summary = summary;
  }

  /** Takes over a reference to the record. */
  attach(record: number): this {
    // Nobody may ever join the threads that were started here.
    if (attached.size >= sweepAt) {
      attached.forEach((view) => view.poll());
      sweepAt = Math.max(16, attached.size * 2);
    }
    this.#holding = hold(record);
    this.record = record;
    attached.set(record, this);
    return this;
  }

  get name(): string {
    return this.record === 0 ? this.#summary.name : nameOf(this.record);
  }

  set name(name: string) {
    if (this.record === 0) this.#summary.name = name;
    else rename(this.record, name);
  }

  get isDaemon(): boolean {
    return this.record === 0 ? this.#summary.isDaemon : isDaemon(this.record);
  }

  set isDaemon(daemon: boolean) {
    if (this.record === 0) this.#summary.isDaemon = daemon;
    else setDaemon(this.record, daemon);
  }

  /** 0 until the thread has started. */
  get ident(): number {
    return this.record === 0 ? this.#summary.ident : identOf(this.record);
  }

  get hasExpired(): boolean {
    return this.record === 0 ? this.#summary.hasExpired : hasExpired(this.record);
  }

  get startDate(): number {
    return this.record === 0 ? this.#summary.startDate : startDateOf(this.record);
  }

  get #recordedState(): State {
    return this.record === 0 ? this.#summary.state : stateOf(this.record);
  }

  /** Where the thread is in its life. It shows as ended only once its fields are back. */
  get state(): State {
    return this.isDone ? this.#summary.state : Math.min(this.#recordedState, State.Running);
  }

  get isRunning(): boolean {
    return this.state === State.Running;
  }

  get isStopping(): boolean {
    return this.record !== 0 && isStopping(this.record);
  }

  get isCurrent(): boolean {
    return this.ident === me.ident;
  }

  get elapsed(): number {
    const { state } = this;
    if (state === State.New || this.ident === 0) return 0;
    const start = this.record === 0 ? this.#summary.startClock : startClockOf(this.record);
    const end = state === State.Running ? processClock() : this.#summary.endClock;
    return end - start;
  }

  /**
   * The system's id of the thread. Only the thread itself can learn it, so this waits for one that is still starting.
   */
  get nativeId(): number {
    const known = (): number => (this.record === 0 ? this.#summary.nativeId : nativeIdOf(this.record));
    const ready = (): boolean => known() !== 0 || !this.isRunning;
    if (!ready() && this.record !== 0) {
      watchRecord(this.record);
      block({ kind: 'join', gate: inboxGate(mySlot), ready, attempt: ready }, Infinity, WaitMode.Hidden);
    }
    return known();
  }

  override get kind(): WaitKind {
    return 'join';
  }

  override holder(): number {
    return this.ident;
  }

  ready(): boolean {
    return this.#recordedState > State.Running;
  }

  protected watch(): void {
    if (this.record !== 0) watchRecord(this.record);
    if (this.record !== 0 || this.isOrigin) watched.add(this);
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    if (this.threadKind === Kind.Foreign) throw cannotJoin(this.name);
    if (this.isCurrent) throw new DeadlockError('A thread cannot wait for its own end');
    if (this.isOrigin && !isAsync && timeout === Infinity && this.state === State.New) throw notStarted(this.name);
  }

  cancel(): void {
    if (this.state === State.New) cancelIfUnstarted(this.ensureRecord());
  }

  /** The record of a thread that has not ended. It is made on first use. */
  ensureRecord(): number {
    if (this.record !== 0) return this.record;
    this.attach(recordFrom(this.threadKind, this.#summary));
    if (watched.has(this)) watchRecord(this.record);
    return this.record;
  }

  /** A reference to a record from which another thread can make its own view. */
  share(): number {
    const record = this.isDone ? this.#recordOfEnded() : retain(this.ensureRecord());
    markShared(record);
    return record;
  }

  #recordOfEnded(): number {
    const outcome = encode(this.peek(), `the outcome of thread "${this.name}"`, Readers.Many);
    const record = recordFrom(this.threadKind, this.#summary);
    setOutcome(record, outcome);
    if (this.failure !== 0) setFailure(record, retain(this.failure));
    if (this.profile) setProfileMessage(record, encode(this.profile, 'profile'));
    return record;
  }

  poll(): void {
    const { record } = this;
    if (record === 0 || stateOf(record) <= State.Running) return;
    const readers = isShared(record) ? Readers.Many : Readers.One;
    // What is read below may hold this very thread, which must not be polled again from there.
    this.#copyOut();
    const failure = failureOf(record);
    if (failure !== 0) this.failure = retain(failure);
    const profile = profileOf(record);
    if (profile !== 0) this.profile = consume(retain(profile), readers) as string;
    // A field may hold this very record, so the record must not go on holding the fields.
    const fields = this.isOrigin ? takeFields(record) : 0;
    if (fields !== 0) restoreFields(this.owner, fields);
    this.#settleFrom(record, readers);
    this.#detach(record);
  }

  #settleFrom(record: number, readers: Readers): void {
    const { state, name } = this.#summary;
    const outcome = outcomeAfter(state);
    const message = outcomeOf(record);
    if (message !== 0) this.settleWith(outcome, retain(message), readers);
    else if (state === State.Cancelled) this.settle(outcome, cancellation(record, name));
    else if (state === State.Died) this.settle(outcome, deathError(record));
    else this.settle(outcome, undefined);
  }

  /** Lets the record go without reading its outcome: the thread that has this view is over. */
  leave(): void {
    const { record } = this;
    if (record === 0) return;
    this.#copyOut();
    this.#summary.state = State.Finished;
    this.settle(Outcome.Error, new ThreadError('This Thread object belongs to a thread that has ended'));
    this.#detach(record);
  }

  #copyOut(): void {
    this.#summary = summaryOf(this.record);
    this.record = 0;
    if (this.isOrigin) reclaimFields(this.owner);
  }

  #detach(record: number): void {
    attached.delete(record);
    watched.delete(this);
    releaseHolding(this.#holding);
  }
}
