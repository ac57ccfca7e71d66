/** A scope on the thread that owns it: its children, the run of its body, the wait at its end, and its outcome. */
import { CancelledError, InterruptedError, ThreadError, TimeoutError } from '../core/base/errors.js';
import { retain } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { ownSlot } from '../core/memory/thread-table.js';
import { deliverRequests } from '../core/wait/requests.js';
import { InnerRun, runInside, runInsideAsync, ThreadExit } from '../core/wait/stop.js';
import { isHeldUpBy, type IsStuck } from '../core/wait/waiter.js';
import { type Awaited, collect, expectCallback, finishWait, waitFor, waitForAsync } from '../future/inbox.js';
import { type FutureState, Outcome } from '../future/outcome.js';
import { placeOfCaller } from '../send/program/engine/place.js';
import { markScopeOwner } from '../thread/record.js';
import { rootRecord } from '../thread/root.js';
import { Cause, ScopeState } from '../thread/scope-state.js';
import { scopeService } from './scope-service.js';

/** A thread or a task of the scope. */
export interface Child {
  readonly state: FutureState;
  /** Its record or its task. */
  readonly block: number;
  /** Cancels it if it has not started, and otherwise asks it to stop. */
  stop(): void;
  /** Gives the reason for the request that is to come. */
  explain?(reason: unknown): void;
}

export interface ScopeSettings {
  readonly stopGrace: number;
  readonly timeout: number;
  readonly isAsync: boolean;
}

/** Whether it is a request to stop that has come back, as ours or inside the `AbortError` of a Node.js API. */
function isCancellation(error: unknown): boolean {
  const isAbort = error instanceof Error && error.name === 'AbortError';
  return error instanceof CancelledError || (isAbort && error.cause instanceof CancelledError);
}

export class OpenScope implements Awaited {
  readonly kind = 'join';
  readonly isLong = true;
  readonly state: ScopeState;
  readonly run: InnerRun;
  readonly #settings: ScopeSettings;
  readonly #holding: number;
  readonly #running = new Set<Child>();
  readonly #failed: FutureState[] = [];
  /** The child whose failure cancelled the scope. */
  #culprit: FutureState | undefined;
  readonly #ownFailures: unknown[] = [];
  /** What broke the body or the wait from outside: an interrupt, `exitThread()` or the signal's reason. */
  #outsideError: { error: unknown } | undefined;
  #reason: unknown;
  #hasStoppedChildren = false;
  #isJoining = false;
  #onEmpty: (() => void) | undefined;

  constructor(settings: ScopeSettings) {
    this.#settings = settings;
    this.state = ScopeState.create(placeOfCaller());
    this.#holding = hold(this.state.at);
    const explain = (): CancelledError => new CancelledError('The scope was cancelled', this.#causeOption);
    this.run = new InnerRun(this.state.stopAddress, explain, () => this.state.cancel(Cause.Stopped));
    const owner = ownSlot.record || rootRecord();
    const requests = markScopeOwner(owner);
    const { stopGrace, timeout } = settings;
    try {
      scopeService.post('openScope', [retain(this.state.at), retain(owner), requests, stopGrace, timeout]);
    } catch (error) {
      this.#release();
      throw error;
    }
    if (timeout === 0) this.state.cancel(Cause.TimedOut);
  }

  get #causeOption(): ErrorOptions | undefined {
    return this.#reason === undefined ? undefined : { cause: this.#reason };
  }

  /** Whether it has begun to cancel, so that a new child must not run. Throws if it has closed. */
  get refusesChildren(): boolean {
    if (this.run.isClosed) {
      throw new ThreadError('This scope has closed, so it starts nothing. Start the work inside its function');
    }
    return this.notice();
  }

  /** Catches up with a cancellation from any side, and returns whether there is one. */
  notice(): boolean {
    if (!this.run.isRequested && !this.state.isCancelled) return false;
    if (this.#hasStoppedChildren) return true;
    this.#hasStoppedChildren = true;
    for (const child of [...this.#running]) child.stop();
    return true;
  }

  add(child: Child): void {
    const { state } = child;
    if (state.look()) return this.#ended(child);
    this.#running.add(child);
    state.subscribe(() => this.#ended(child));
    // This keeps the event loop alive, and noticing, while the body awaits something else.
    if (this.#settings.isAsync) state.subscribe(expectCallback(() => this.#isOpen && this.notice()));
    if (this.#isJoining) this.#prepare(child);
  }

  get #isOpen(): boolean {
    return !this.run.isClosed;
  }

  #ended(child: Child): void {
    this.#running.delete(child);
    if (child.state.outcome === Outcome.Error && this.#isOpen) {
      this.#failed.push(child.state);
      this.state.cancel(child.block);
      if (this.state.cause === child.block) this.#culprit ??= child.state;
    }
    if (this.#running.size === 0) this.#onEmpty?.();
  }

  /** The body's waits that are under way are broken. Its later ones are not, until the request is repeated. */
  cancel(reason: unknown): void {
    if (!this.#isOpen || this.notice()) return;
    this.#cancelFor(Cause.Cancel, reason);
    deliverRequests();
    this.run.answer();
    this.notice();
  }

  /** Cancels it for a cause from outside. It throws `error` in the end, unless something has failed. */
  stopFor(cause: Cause, error: unknown): void {
    this.#outsideError ??= { error };
    if (!this.state.isCancelled) this.#cancelFor(cause, error);
    this.notice();
  }

  /** The reason goes first, since the supervisor may make the requests before this thread does. */
  #cancelFor(cause: Cause, reason: unknown): void {
    this.#reason = reason;
    for (const child of [...this.#running]) child.explain?.(reason);
    this.state.cancel(cause);
  }

  /** Sorts what the body, or the wait for the children, has thrown. */
  caught(error: unknown): void {
    if (error instanceof InterruptedError || error instanceof ThreadExit) return this.stopFor(Cause.Stopped, error);
    const isEcho = isCancellation(error) || (this.#outsideError !== undefined && error === this.#outsideError.error);
    if (this.notice() && isEcho) return;
    this.#ownFailures.push(error);
    this.state.cancel(Cause.BodyFailed);
    this.notice();
  }

  ready(): boolean {
    return this.#running.size === 0;
  }

  look(): boolean {
    this.notice();
    return this.ready();
  }

  holder(): number {
    const [first] = this.#running;
    return first?.state.holder() ?? 0;
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return [...this.#running].some(({ state }) => isHeldUpBy(state, isStuck));
  }

  #prepare(child: Child): void {
    try {
      if (!child.state.isDone) child.state.prepareToWait(Infinity, this.#settings.isAsync);
    } catch (error) {
      // It could never end while this thread waits.
      this.caught(error);
      this.#running.delete(child);
    }
  }

  #beginJoin(): void {
    this.#isJoining = true;
    collect();
    this.notice();
    for (const child of [...this.#running]) this.#prepare(child);
  }

  /** Blocks until no child runs. What breaks the wait cancels the scope, and the wait goes on. */
  join(): void {
    this.#beginJoin();
    while (!this.look()) {
      try {
        runInside(this.run, () => waitFor(this, Infinity));
      } catch (error) {
        this.caught(error);
      }
    }
  }

  async joinAsync(): Promise<void> {
    const subscribe = (listener: () => void): (() => void) => {
      this.#onEmpty = listener;
      return () => {
        this.#onEmpty = undefined;
      };
    };
    this.#beginJoin();
    let loaded = 0;
    while (!this.look() || loaded < this.#failed.length) {
      try {
        if (!this.ready()) await runInsideAsync(this.run, () => waitForAsync(this, subscribe, Infinity));
        const errors = this.#failed.slice(loaded);
        loaded = this.#failed.length;
        for (const state of errors) await state.load();
      } catch (error) {
        this.caught(error);
      }
    }
  }

  /** Closes it, once no child runs, and throws what it has to. */
  close(): void {
    const { cause, isOverdue } = this.state;
    const failures = this.#failures(cause);
    scopeService.post('closeScope', [this.state.at]);
    this.#release();
    finishWait();
    if (failures.length > 0) {
      throw new AggregateError(failures, this.#describe(failures, cause, isOverdue), { cause: failures[0] });
    }
    if (this.#outsideError) throw this.#outsideError.error;
    if (cause === Cause.TimedOut) throw new TimeoutError(`The scope did not end in ${this.#settings.timeout} ms`);
    if (cause === Cause.Stopped) throw this.run.passRequestOn();
  }

  #release(): void {
    this.run.close();
    releaseHolding(this.#holding);
  }

  /** Reads every failure, and returns them with the first one first. */
  #failures(cause: number): unknown[] {
    const first = this.#culprit ? [this.#culprit.read()] : [];
    const later = this.#failed.filter((state) => state !== this.#culprit).map((state) => state.read());
    const ofChildren = [...first, ...later.filter((error) => !isCancellation(error))];
    // The body may have thrown a child's error again.
    const own = this.#ownFailures.filter((error) => !ofChildren.includes(error));
    return cause === Cause.BodyFailed ? [...own, ...ofChildren] : [...ofChildren, ...own];
  }

  #describe(failures: unknown[], cause: number, isOverdue: boolean): string {
    const [first] = failures;
    const count = failures.length === 1 ? 'A failure' : `${failures.length} failures`;
    const lead = first instanceof Error ? `${first.name}: ${first.message}` : 'see `cause`';
    const parts = [`${count} in a scope, ${failures.length === 1 ? '' : 'the first being '}${lead}`];
    if (cause === Cause.TimedOut) parts.push(`The scope had timed out after ${this.#settings.timeout} ms`);
    if (isOverdue) {
      parts.push(
        `What did not stop within the stopGrace of ${this.#settings.stopGrace} ms was terminated. ` +
          'Have it call checkCancelled() and let CancelledError out, or raise stopGrace',
      );
    }
    return parts.join('. ');
  }
}
