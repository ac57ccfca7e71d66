/**
 * A call that is made before the object has been built, when nobody knows yet whether its method is a generator. It is
 * submitted as a stream, and its caller gets a future that can be looped over. For a generator, that future's result is
 * the stream, so awaiting it does what awaiting a stream does.
 */
import type { WaitKind } from '../core/base/wait-kinds.js';
import type { IsStuck } from '../core/wait/waiter.js';
import { type Future, futureFor } from '../future/future.js';
import type { DeadlockCheck } from '../future/inbox.js';
import { FutureState, Outcome } from '../future/outcome.js';
import { type OpenStream, StreamReader } from '../pool/stream.js';
import type { Submission } from '../pool/submissions.js';
import type { Readiness } from './readiness.js';
import type { ActorState } from './state.js';

function notAGenerator(name: string): TypeError {
  return new TypeError(`${name}() is no generator, so its call gives a Future and no items. Loop over its result`);
}

class EarlyCall extends FutureState {
  readonly #stream: OpenStream;
  readonly #call: Submission;
  readonly #readiness: Readiness;
  /** Gives `undefined` until the object has been built. */
  readonly #isGenerator: () => boolean | undefined;
  #reader: StreamReader<unknown> | undefined;
  /** Its outcome is that of the call. */
  #isPlain = false;

  constructor(stream: OpenStream, readiness: Readiness, isGenerator: () => boolean | undefined) {
    super();
    this.#stream = stream;
    this.#call = stream.task;
    this.#readiness = readiness;
    this.#isGenerator = isGenerator;
    const poll = (): void => this.poll();
    if (this.#call.outcome === Outcome.None) this.#call.subscribe(poll);
    if (!readiness.look()) readiness.subscribe(poll);
    this.poll();
  }

  /** Once there is one, the stream lasts as long as that does. */
  #openReader(): StreamReader<unknown> {
    this.#reader ??= new StreamReader(this.#stream);
    return this.#reader;
  }

  /** A loop that begins before the method is known finds no item if that is no generator, and must not end quietly. */
  beginLoop(name: string): StreamReader<unknown> {
    this.poll();
    if (this.#isPlain && this.outcome !== Outcome.Value) throw this.read();
    if (this.#isGenerator() === false) throw notAGenerator(name);
    this.#stream.errorAtEnd = () => (this.#isGenerator() ? undefined : notAGenerator(name));
    return this.#openReader();
  }

  poll(): void {
    const { isDone } = this.#call;
    if (this.outcome !== Outcome.None) return;
    if (this.#isGenerator() && this.#call.outcome !== Outcome.Cancelled)
      return this.settle(Outcome.Value, this.#openReader());
    if (!isDone) return;
    this.#isPlain = true;
    if (!this.#reader) this.#stream.abandon();
    this.settle(this.#call.outcome, undefined);
  }

  protected watch(): void {
    this.#call.look();
  }

  ready(): boolean {
    return this.outcome !== Outcome.None || this.#call.ready();
  }

  get isRunning(): boolean {
    return this.#call.isRunning;
  }

  override get kind(): WaitKind {
    return this.#call.kind;
  }

  override get isLong(): boolean {
    return !this.#readiness.isDone;
  }

  override holder(): number {
    return this.#stream.holder();
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.#call.isHeldUpBy(isStuck);
  }

  get deadlockCheck(): DeadlockCheck | undefined {
    return this.#stream.deadlockCheck;
  }

  cancel(): void {
    this.#call.cancel();
  }

  prepareToWait(): void {}

  override get isPlainValue(): boolean {
    return this.#isPlain && this.#call.isPlainValue;
  }

  override load(): Promise<void> | undefined {
    return this.#isPlain ? this.#call.load() : undefined;
  }

  override peek(): unknown {
    if (!this.#isPlain) return super.peek();
    const value = this.#call.peek();
    this.outcome = this.#call.outcome;
    return value;
  }

  override read(): unknown {
    if (this.#isPlain) this.#call.read();
    return this.peek();
  }
}

export function earlyCall(name: string, stream: OpenStream, readiness: Readiness, state: ActorState): Future {
  const call = new EarlyCall(stream, readiness, () => state.methods && state.methods.get(name) === true);
  return Object.defineProperties(futureFor(call), {
    [Symbol.iterator]: { value: () => call.beginLoop(name)[Symbol.iterator]() },
    [Symbol.asyncIterator]: { value: () => call.beginLoop(name)[Symbol.asyncIterator]() },
  });
}
