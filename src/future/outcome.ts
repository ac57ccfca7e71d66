/** The state behind a `Future`: the outcome of a thread or a task, as this thread knows it. */
import { retain } from '../core/memory/heap.js';
import { keepFor, type Tie } from '../core/memory/ties.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { consume, importsFor, needsModules, Readers } from '../send/message.js';
import type { Awaited } from './inbox.js';
import { addReaderStack } from './reader-stack.js';
import { keepFailure, markRead } from './unread-failures.js';

export const enum Outcome {
  None,
  Value,
  Error,
  Cancelled,
}

interface Unopened {
  readonly message: number;
  readonly readers: Readers;
  readonly tie: Tie;
}

export abstract class FutureState implements Awaited {
  outcome: Outcome = Outcome.None;
  #failure: { readonly entry: number; readonly tie: Tie } | undefined;
  #value: unknown;
  /** Its value is a copy of what another thread threw. */
  #wasThrownElsewhere = false;
  #unopened: Unopened | undefined;
  #listeners: Set<() => void> | undefined;

  /** Settles it, if its outcome has come. */
  abstract poll(): void;
  /** Asks for this thread's inbox to be woken when the outcome comes. */
  protected abstract watch(): void;
  abstract ready(): boolean;
  abstract get isRunning(): boolean;
  /** Cancels it if it has not started. */
  abstract cancel(): void;
  /** Does what only this thread can do towards the outcome, and throws if the wait could never end. */
  abstract prepareToWait(timeout: number, isAsync: boolean): void;

  /** The error's entry among the unread failures, until that is read. Setting it hands over a reference. */
  get failure(): number {
    return this.#failure?.entry ?? 0;
  }

  set failure(entry: number) {
    this.#failure?.tie.cut();
    this.#failure = entry === 0 ? undefined : { entry, tie: keepFailure(this, entry) };
  }

  get kind(): WaitKind {
    return 'Future';
  }

  /** The ident of the thread that must give the outcome, or 0 if that is not known. */
  holder(): number {
    return 0;
  }

  get isLong(): boolean {
    return false;
  }

  /** Whether it is the only unfinished task that this thread has in its pool, as in a loop that awaits each. */
  get isLoneTask(): boolean {
    return false;
  }

  /** Whether `prepareToWait` may have work to do, so that spinning first would be in vain. */
  get mayNeedHelp(): boolean {
    return true;
  }

  get isPlainValue(): boolean {
    return this.outcome === Outcome.Value && this.#unopened === undefined;
  }

  get isDone(): boolean {
    if (this.outcome === Outcome.None) this.poll();
    return this.outcome !== Outcome.None;
  }

  look(): boolean {
    if (this.isDone) return true;
    this.watch();
    return this.isDone;
  }

  /** Calls `listener` when it settles. That is inside a collection, so it must run no code of the user's. */
  subscribe(listener: () => void): () => void {
    this.#listeners ??= new Set();
    const listeners = this.#listeners.add(listener);
    return () => listeners.delete(listener);
  }

  settle(outcome: Outcome, value: unknown): void {
    this.outcome = outcome;
    this.#value = value;
    const listeners = this.#listeners;
    if (listeners === undefined) return;
    this.#listeners = undefined;
    for (const listener of listeners) listener();
  }

  /** Settles it with a message, and takes over the reference. One that needs a module stays shut until it is read. */
  protected settleWith(outcome: Outcome, message: number, readers: Readers): void {
    if (!needsModules(message)) return this.#open(outcome, message, readers);
    this.#unopened = { message, readers, tie: keepFor(this, message) };
    this.settle(outcome, undefined);
  }

  #open(outcome: Outcome, message: number, readers: Readers): void {
    let value: unknown;
    try {
      value = consume(message, readers);
    } catch (error) {
      return this.settle(Outcome.Error, error);
    }
    this.#wasThrownElsewhere = outcome === Outcome.Error;
    this.settle(outcome, value);
  }

  /** Loads the modules that `peek` needs, if there are any. */
  load(): Promise<void> | undefined {
    return this.#unopened && importsFor(this.#unopened.message);
  }

  /** The result or the error. It can turn the outcome into an error, so call it first. */
  peek(): unknown {
    const unopened = this.#unopened;
    if (unopened === undefined) return this.#value;
    this.#unopened = undefined;
    retain(unopened.message);
    unopened.tie.cut();
    this.#open(this.outcome, unopened.message, unopened.readers);
    return this.#value;
  }

  /** As `peek`, and a failure now counts as seen. */
  read(): unknown {
    this.markFailureRead();
    const value = this.peek();
    if (this.#wasThrownElsewhere) addReaderStack(value);
    return value;
  }

  markFailureRead(): void {
    if (this.#failure === undefined) return;
    markRead(this.failure);
    this.failure = 0;
  }
}
