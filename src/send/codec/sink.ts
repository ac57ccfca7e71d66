/** One message in the making: its words, the objects met so far, and what must travel beside it. */
import type { TransferListItem } from 'node:worker_threads';
import { release } from '../../core/memory/heap.js';
import { Shareable } from '../../core/memory/shareable.js';
import { Refusal } from '../common/refusal.js';
import type { HandleCodec } from '../common/registry.js';
import { hasTooManyObjects, isPlainData } from './census.js';
import { NoRoom, Numbers } from './numbers.js';
import { FieldStack } from './own-fields.js';
import { Shapes } from './shapes.js';
import { MAX_DEPTH, MAX_MESSAGE_BYTES, MAX_OBJECTS, Tag, TooLarge, TooMany, Writer } from './wire.js';

/** From this many objects on, shapes pay. */
const FEW = 16;
/** From this size on, bytes are copied once, into a buffer that is then moved. */
const MOVED_BYTES = 2 ** 16;
/** After this many objects, the rest are counted before they are written. */
const CENSUS_AFTER = 2 ** 21;

const LISTS = ['tickets', 'blocks', 'imports', 'moved', 'undefinedClasses', 'postponed', 'warnings'] as const;

/** How far a message had got. */
interface Mark extends Record<(typeof LISTS)[number], number> {
  readonly length: number;
  readonly window: string;
  readonly windowLink: number;
  readonly depth: number;
  readonly isCaptured: boolean;
  readonly count: number;
  readonly movedBytes: number;
}

/** While the extension writes a refused value, it takes every object and function in place of the codec. */
export interface Detour {
  write(value: object): void;
  root(value: unknown): void;
}

export abstract class Sink extends Writer {
  /** Vault tickets, other counted blocks, and the references whose modules the receiver may want to load first. */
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
  /** Inside data that is not to be read-only, and whose objects are still one with the captured ones. */
  #isAmongCaptured = false;
  /** An object, other than a function, has been written. */
  protected hasObjects = false;
  detour: Detour | undefined;
  depth = 0;
  /** Classes that the receiver cannot define yet, and the writes that wait until it can. */
  readonly undefinedClasses: Function[] = [];
  readonly postponed: (() => void)[] = [];
  /** What to warn of once a value has been written. A part that is taken back takes its warnings with it. */
  readonly warnings: (() => void)[] = [];
  readonly shapes = new Shapes();
  readonly fieldStack = new FieldStack();
  readonly #free = new Numbers();
  readonly #captured = new Numbers();
  /** By depth, the numbers of the objects that are being written. */
  readonly #open = new Int32Array(MAX_DEPTH + 1);
  #count = 0;
  #movedBytes = 0;
  #emptyMark: Mark | undefined;
  #root: unknown;

  abstract value(value: unknown): void;
  /** Writes the object or function itself, past any detour. Its parts take the detour again. */
  abstract direct(value: object): void;
  abstract handle(object: object, codec: HandleCodec): void;
  abstract fields(object: object, keys: PropertyKey[]): void;
  /** Writes what follows a field's key. */
  abstract field(field: PropertyDescriptor): void;
  /** Writes an object's class, or its prototype if it has no class. */
  abstract type(type: object | null | undefined): void;
  /** Lets the extension look at an instance, if it is the first of its class, and gives what that gives. Otherwise 0. */
  abstract examine(type: object | null | undefined, instance: object): number;
  protected abstract refused(value: unknown): void;

  /** Writes an exact copy of a value. If that is refused, it starts again, and the extension decides what to write. */
  root(value: unknown): void {
    if (typeof value !== 'function' && typeof value !== 'object') return this.value(value);
    if (this.detour !== undefined) return this.detour.root(value);
    const mark = this.length === 0 ? this.#markOfEmpty() : this.#mark();
    this.#root ??= value;
    try {
      this.value(value);
    } catch (error) {
      if (error instanceof NoRoom && mark.length === 0) return this.#serialize(value, mark);
      if (!(error instanceof Refusal) || error.isFinal) throw error;
      this.#rewind(mark);
      this.refused(value);
    } finally {
      if (this.#root === value) this.#root = undefined;
    }
    while (this.warnings.length > 0 && this.depth === 0) this.warnings.pop()!();
  }

  /** Leaves a value to V8's serializer, whose table of objects lies outside the heap. */
  #serialize(value: unknown, mark: Mark): void {
    this.#rewind(mark);
    if (!isPlainData(value)) throw new NoRoom();
    this.tag(Tag.Serialized);
    this.bytes(process.getBuiltinModule('node:v8').serialize(value));
  }

  /** Writes a value that is not to be read-only, even inside a captured variable. */
  uncaptured(value: unknown): void {
    const { isCaptured } = this;
    this.isCaptured = false;
    this.value(value);
    this.isCaptured = isCaptured;
  }

  /** Writes what a hook has made of a value. It is not read-only, but an object that is also captured arrives once. */
  hookData(data: unknown): void {
    const isAmongCaptured = this.#isAmongCaptured;
    this.#isAmongCaptured ||= this.isCaptured;
    try {
      this.uncaptured(data);
    } finally {
      this.#isAmongCaptured = isAmongCaptured;
    }
  }

  /** Writes what follows a buffer or a function after `Tag.Subclassed`. It goes without a class that cannot be sent. */
  subclass(type: object, object: object, keys: PropertyKey[]): void {
    if (!this.tryWrite(() => this.root(type))) this.value(undefined);
    this.fields(object, keys);
  }

  /** Takes over a reference to a ticket, and returns its place in the message. */
  addTicket(ticket: number): number {
    return this.tickets.push(ticket) - 1;
  }

  addImport(address: number): void {
    if (!this.imports.includes(address)) this.imports.push(address);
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
    this.#movedBytes += source.length;
    if (this.#movedBytes > MAX_MESSAGE_BYTES) throw new TooLarge();
    const copy = Buffer.allocUnsafeSlow(source.length);
    copy.set(source);
    this.word(this.moved.push(copy.buffer) - 1);
  }

  /** Writes a back-reference and returns true if the object was met before. Otherwise gives it the next number. */
  tryRepeat(object: object): boolean {
    if (!this.isCaptured && !this.#isAmongCaptured) return this.tryRepeatUnique(object);
    return this.#tryRefer(this.numberOf(object) ?? this.#captured.meet(object, this.#count));
  }

  /** The same for an object that arrives as one even if it is both captured and passed. */
  tryRepeatUnique(object: object): boolean {
    return this.#tryRefer(this.#free.meet(object, this.#count));
  }

  #tryRefer(number: number | undefined): boolean {
    if (number !== undefined) {
      this.tag(Tag.Again, number);
      return true;
    }
    this.#open[this.depth] = this.#count++;
    if (this.#count >= CENSUS_AFTER) this.#checkCount();
    return false;
  }

  #checkCount(): void {
    if (this.#count < MAX_OBJECTS && (this.#count > CENSUS_AFTER || !hasTooManyObjects(this.#root))) return;
    throw new TooMany();
  }

  /** The number by which a back-reference could stand for the object here. */
  numberOf(object: object, isCaptured: boolean = this.isCaptured): number | undefined {
    if (!isCaptured && !this.#isAmongCaptured) return this.#free.get(object);
    return this.#captured.get(object) ?? this.#owner(object);
  }

  /** The number of a passed object that is still being written. A method that captures it must see that copy. */
  #owner(object: object): number | undefined {
    const number = this.#free.get(object);
    if (number === undefined || object instanceof Shareable) return undefined;
    return this.#open.lastIndexOf(number, this.depth - 1) > 0 ? number : undefined;
  }

  isOwner(object: object): boolean {
    return this.#owner(object) !== undefined;
  }

  /** Runs `write`. If that throws, it returns false, and the message is as it was before. */
  tryWrite(write: () => void): boolean {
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
  refusalOf(write: () => void): Refusal | undefined {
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

  /** Every empty message has the same mark, and a call's function is the first thing in one. */
  #markOfEmpty(): Mark {
    this.#emptyMark ??= this.#mark();
    return this.#emptyMark;
  }

  #mark(): Mark {
    return {
      length: this.length,
      window: this.window,
      windowLink: this.windowLink,
      depth: this.depth,
      isCaptured: this.isCaptured,
      count: this.#count,
      movedBytes: this.#movedBytes,
      tickets: this.tickets.length,
      blocks: this.blocks.length,
      imports: this.imports.length,
      moved: this.moved.length,
      undefinedClasses: this.undefinedClasses.length,
      postponed: this.postponed.length,
      warnings: this.warnings.length,
    };
  }

  #rewind(mark: Mark): void {
    const { length, window, windowLink, depth, isCaptured } = mark;
    Object.assign(this, { length, window, windowLink, depth, isCaptured });
    this.#forget(mark.count);
    this.#movedBytes = mark.movedBytes;
    this.#release(mark.tickets, mark.blocks);
    for (const list of LISTS) this[list].length = mark[list];
  }

  #release(firstTicket: number, firstBlock: number): void {
    for (let i = firstTicket; i < this.tickets.length; i++) release(this.tickets[i]);
    for (let i = firstBlock; i < this.blocks.length; i++) release(this.blocks[i]);
  }

  #forget(from: number): void {
    this.#free.forget(from);
    this.#captured.forget(from);
    this.shapes.forget();
    this.#count = from;
  }

  /** Drops a message that will not be stored, with the references that it holds. */
  abandon(): void {
    this.#release(0, 0);
    this.reset();
  }

  override reset(): void {
    super.reset();
    this.#forget(0);
    this.fieldStack.clear();
    this.depth = 0;
    this.#movedBytes = 0;
    this.inlineBytes = 0;
    this.hasObjects = false;
    this.isCaptured = false;
    empty(this.imports);
    empty(this.tickets);
    empty(this.blocks);
    empty(this.moved);
    empty(this.undefinedClasses);
    empty(this.postponed);
    empty(this.warnings);
  }
}

/** Empties a list and keeps its storage. Setting the length is a call into the runtime, and gives that up. */
function empty(list: unknown[]): void {
  while (list.length > 0) list.pop();
}
