/** One message in the making: its words, the objects met so far, and what must travel beside it. */
import type { TransferListItem } from 'node:worker_threads';
import { release } from '../../core/memory/heap.js';
import { Shareable } from '../../core/memory/shareable.js';
import { Refusal } from '../common/refusal.js';
import { refreshExports } from '../program/modules/export-index.js';
import { Numbers } from './numbers.js';
import { FieldStack } from './own-fields.js';
import { Shapes } from './shapes.js';
import { MAX_DEPTH, MAX_MESSAGE_BYTES, Tag, TooLarge, Writer } from './wire.js';

/** From this many objects on, shapes pay. */
const FEW = 16;
/** From this size on, bytes are copied once, into a buffer that is then moved. */
const MOVED_BYTES = 2 ** 16;

const LISTS = ['imports', 'moved', 'undefinedClasses', 'postponed'] as const;

/** How far a message had got. */
type Mark = Record<
  'length' | 'windowLink' | 'depth' | 'count' | 'movedBytes' | 'tickets' | 'blocks' | (typeof LISTS)[number],
  number
> &
  Record<'isCaptured' | 'isFallingBack', boolean> & { window: string };

export abstract class Sink extends Writer {
  /** Vault tickets, other counted blocks, and the references that the receiver may want to import first. */
  readonly tickets: number[] = [];
  readonly blocks: number[] = [];
  readonly imports: number[] = [];
  readonly moved: TransferListItem[] = [];
  /** False for a message that several threads read. */
  mayMove = true;
  /** Up to this size of the message, large bytes stay in it too. */
  inlineBytes = 0;
  /** Inside a captured variable. One object that is both captured and passed arrives as two, one of them frozen. */
  isCaptured = false;
  /** In the second try at a value: see `fallback.ts`. */
  isFallingBack = false;
  depth = 0;
  /** Classes that the receiver cannot define yet, and the writes that wait until it can. */
  readonly undefinedClasses: Function[] = [];
  readonly postponed: (() => void)[] = [];
  readonly shapes = new Shapes();
  readonly fieldStack = new FieldStack();
  readonly #free = new Numbers();
  readonly #captured = new Numbers();
  /** By depth, the numbers of the objects that are being written. */
  readonly #open = new Int32Array(MAX_DEPTH + 1);
  #count = 0;
  #movedBytes = 0;
  #emptyMark: Mark | undefined;

  abstract value(value: unknown): void;
  abstract fields(object: object, keys?: PropertyKey[]): void;
  /** Writes what follows a field's key. */
  abstract field(field: PropertyDescriptor): void;
  /** Writes an object's class, or its prototype if it has no class. */
  abstract type(type: object | null | undefined): void;

  /** Writes a value exactly if that can be done, and else falls back. */
  root(value: unknown): void {
    if (typeof value !== 'function' && typeof value !== 'object') return this.value(value);
    // Every empty message has the same mark, and a call's function is the first thing in one.
    const mark = this.length === 0 ? (this.#emptyMark ??= this.#mark()) : this.#mark();
    try {
      this.value(value);
    } catch (error) {
      if (!(error instanceof Refusal) || error.isFinal || mark.isFallingBack) throw error;
      this.#rewind(mark);
      refreshExports();
      this.isFallingBack = true;
      this.value(value);
      this.isFallingBack = false;
    }
  }

  /** Writes a value that is not to be read-only, even inside a captured variable. */
  uncaptured(value: unknown): void {
    const { isCaptured } = this;
    this.isCaptured = false;
    this.value(value);
    this.isCaptured = isCaptured;
  }

  /** Whether the message is large enough for shapes to pay. */
  get usesShapes(): boolean {
    return this.#count > FEW;
  }

  /** Writes a copy of the bytes: its place among the moved things, or else -1 and the bytes. */
  copy(source: Uint8Array): void {
    if (source.length < MOVED_BYTES || !this.mayMove || this.length * 4 + source.length < this.inlineBytes) {
      this.word(-1);
      return this.bytes(source);
    }
    if ((this.#movedBytes += source.length) > MAX_MESSAGE_BYTES) throw new TooLarge();
    const copy = Buffer.allocUnsafeSlow(source.length);
    copy.set(source);
    this.word(this.moved.push(copy.buffer) - 1);
  }

  /** Writes a back-reference and returns true if the object was met before. Otherwise gives it the next number. */
  repeats(object: object, hasOneCopy: boolean = false): boolean {
    const number =
      this.isCaptured && !hasOneCopy
        ? (this.#captured.get(object) ?? this.#owner(object) ?? this.#captured.meet(object, this.#count))
        : this.#free.meet(object, this.#count);
    if (number === undefined) this.#open[this.depth] = this.#count++;
    else this.tag(Tag.Again, number);
    return number !== undefined;
  }

  /** A method that captures its own object, or is bound to it, must see the copy that holds it. */
  #owner(object: object): number | undefined {
    const number = this.#free.get(object);
    if (number === undefined || object instanceof Shareable) return undefined;
    return this.#open.lastIndexOf(number, this.depth - 1) > 0 ? number : undefined;
  }

  isOwner(object: object): boolean {
    return this.#owner(object) !== undefined;
  }

  /** Runs `write`. If it throws, the message is as it was before. */
  tentatively(write: () => void): boolean {
    const mark = this.#mark();
    try {
      write();
      return true;
    } catch {
      this.#rewind(mark);
      return false;
    }
  }

  /** The same for a refusal, which it returns. Any other error passes. */
  attempt(write: () => void): Refusal | undefined {
    const mark = this.#mark();
    try {
      write();
      return undefined;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#rewind(mark);
      return error;
    }
  }

  /** The same, with no falling back. */
  attemptExactly(write: () => void): Refusal | undefined {
    const { isFallingBack } = this;
    this.isFallingBack = false;
    const refusal = this.attempt(write);
    this.isFallingBack = isFallingBack;
    return refusal;
  }

  #mark(): Mark {
    return {
      length: this.length,
      window: this.window,
      windowLink: this.windowLink,
      depth: this.depth,
      isCaptured: this.isCaptured,
      isFallingBack: this.isFallingBack,
      count: this.#count,
      movedBytes: this.#movedBytes,
      tickets: this.tickets.length,
      blocks: this.blocks.length,
      imports: this.imports.length,
      moved: this.moved.length,
      undefinedClasses: this.undefinedClasses.length,
      postponed: this.postponed.length,
    };
  }

  #rewind(mark: Mark): void {
    const { length, window, windowLink, depth, isCaptured, isFallingBack } = mark;
    Object.assign(this, { length, window, windowLink, depth, isCaptured, isFallingBack });
    this.#forget(mark.count);
    this.#movedBytes = mark.movedBytes;
    [...this.tickets.splice(mark.tickets), ...this.blocks.splice(mark.blocks)].forEach(release);
    for (const list of LISTS) this[list].length = mark[list];
  }

  #forget(from: number): void {
    this.#free.forget(from);
    this.#captured.forget(from);
    this.shapes.forget();
    this.#count = from;
  }

  override reset(): void {
    super.reset();
    this.#forget(0);
    this.fieldStack.clear();
    this.depth = this.#movedBytes = this.inlineBytes = 0;
    this.isCaptured = this.isFallingBack = false;
    empty(this.imports);
    empty(this.tickets);
    empty(this.blocks);
    empty(this.moved);
    empty(this.undefinedClasses);
    empty(this.postponed);
  }
}

/** Setting the length is a call into the runtime, and gives up the array's storage. */
function empty(list: unknown[]): void {
  while (list.length > 0) list.pop();
}
