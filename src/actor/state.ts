/** What an actor shares beside its pool: one counted block, which the pool holds in the place of an initializer. */
import { allocate, Block, cleared } from '../core/memory/heap.js';
import { mem } from '../core/memory/memory.js';
import { loadText, storeText } from '../core/memory/text.js';
import { alertAll } from '../core/memory/thread-table.js';
import type { PoolState } from '../pool/state/pool-state.js';

/** All are blocks that it holds. */
const enum Word {
  /** The message with the class or factory and its arguments, until the actor's thread takes it. */
  Start = 2,
  /** The text of its methods, once the object has been built. */
  Methods,
  /** What the object's disposal threw: its entry among the unread failures, and the message, which is written last. */
  DisposalFailure,
  DisposalError,
  Size,
}

/** For each method's name, whether it is a generator. */
export type Methods = ReadonlyMap<string, boolean>;

export class ActorState {
  readonly #at: number;
  #methods: Methods | undefined;

  constructor(pool: PoolState) {
    this.#at = pool.initializer;
  }

  /** Takes over the reference to the message, and returns one to the new block. */
  static create(start: number): number {
    const at = cleared(allocate(Word.Size, Word.Size - Block.Holds), Word.Size);
    mem[at + Word.Start] = start;
    return at;
  }

  takeStart(): number {
    return Atomics.exchange(mem, this.#at + Word.Start, 0);
  }

  /** Those that the object had when it was built. Undefined until then. */
  get methods(): Methods | undefined {
    if (this.#methods) return this.#methods;
    const text = Atomics.load(mem, this.#at + Word.Methods);
    if (text !== 0) this.#methods = new Map(JSON.parse(loadText(text)) as [string, boolean][]);
    return this.#methods;
  }

  /** Any thread may be waiting for this, and it happens once. */
  announceMethods(methods: Methods): void {
    Atomics.store(mem, this.#at + Word.Methods, storeText(JSON.stringify([...methods])));
    alertAll();
  }

  /** Takes over both references. */
  setDisposalError(message: number, failure: number): void {
    mem[this.#at + Word.DisposalFailure] = failure;
    Atomics.store(mem, this.#at + Word.DisposalError, message);
  }

  /** Only the first caller gets it, with the reference to the message. */
  takeDisposalError(): { message: number; failure: number } | undefined {
    const message = Atomics.exchange(mem, this.#at + Word.DisposalError, 0);
    return message === 0 ? undefined : { message, failure: mem[this.#at + Word.DisposalFailure] };
  }
}
