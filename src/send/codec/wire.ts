/** The format of a message's data: 32-bit words, each value led by a tag with a small number above it. */

export const enum Tag {
  Undefined,
  Null,
  True,
  False,
  Int,
  Double,
  BigInt,
  /** With a number above it, a string from a window: see `Writer#text`. */
  String,
  Symbol,
  /** An object that came earlier in the message. */
  Again,
  /** A run of holes in an array, and then the place where it ends. */
  Hole,
  Object,
  /** An object of a numbered shape. If the lowest bit is set, the shape's class, keys and label come first. */
  Shaped,
  /** The label of a numbered shape: see `shapes.ts`. */
  Label,
  /** If the number above it is 1, fields follow the items. */
  Array,
  /** An object with a class, a base from `Base`, and fields. */
  Complex,
  Error,
  Bytes,
  Moved,
  SharedBytes,
  View,
  Shareable,
  Handle,
  /** An object of the platform, by its parts. */
  Equal,
  /** An object of the platform, cloned by a port. */
  Clone,
  Resizable,
  /** A buffer or a function, and then its class and fields. */
  Subclassed,
  /** Plain data, as V8's serializer writes it. */
  Serialized,
  /** Something that is no data. The number above it, and what follows, are the extension's. */
  Foreign,
}

export const enum FieldFlag {
  IsAccessor = 1,
  IsEnumerable = 2,
  /** A hidden field that could not be sent. The name of its class and the reason follow, or two empty strings. */
  IsLeftOut = 4,
  /** An accessor whose getter is its setter too. */
  IsOneFunction = 8,
}

export const enum Base {
  Object,
  Array,
  Map,
  Set,
  Date,
  RegExp,
  URL,
}

export const TAG_BITS = 5;
export const TAG_MASK: number = (1 << TAG_BITS) - 1;
export const MAX_MESSAGE_BYTES: number = 2 ** 30;
/** The main thread's stack, the smallest by default, can read this many levels of the costliest kind. */
export const MAX_DEPTH = 1000;
/** V8's tables hold no more. */
export const MAX_OBJECTS: number = 2 ** 24;

/** Up to these lengths, a loop writes or reads a string faster than a call into Node.js does. */
const SHORT = 32;
const TINY = 8;
/**
 * In a message with many strings, the short ones are joined into windows, each written and read by one call. A string
 * that the receiver keeps may keep its window alive, so a window is small.
 */
const WINDOW = 2048;
const WINDOW_AFTER = 8;
const LONGEST_IN_WINDOW = 256;
/** A writer keeps a buffer up to this size for good, and a larger one until the collector wants it. */
const KEPT_WORDS = 2 ** 16;
const WEAKLY_KEPT_WORDS = 2 ** 20;
const COPIED_BY_LOOP = 64;
const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

/** Thrown when a message passes `MAX_MESSAGE_BYTES`. */
export class TooLarge {}

/** Thrown when a message passes `MAX_OBJECTS`. */
export class TooMany {}

/** Copies bytes with `fill`. To or from shared memory, `set` and `copy` take up to ten times as long, since V8 goes byte by byte. */
function copyBytes(source: Uint8Array, target: Buffer, at: number, count: number): void {
  if (count > 0) target.fill(source, at, at + count);
}

export class Writer {
  words: Int32Array = new Int32Array(1024);
  length = 0;
  /** The strings of the open window, and the word that will say where it lies. */
  protected window = '';
  protected windowLink = 0;
  #strings = 0;
  #bytes: Buffer = Buffer.from(this.words.buffer);
  #large: WeakRef<Int32Array> | undefined;

  reset(): void {
    this.length = 0;
    this.windowLink = 0;
    this.#strings = 0;
    this.window = '';
    const size = this.words.length;
    if (size !== 0 && size <= KEPT_WORDS) return;
    if (size !== 0 && size <= WEAKLY_KEPT_WORDS) this.#large = new WeakRef(this.words);
    this.#use(new Int32Array(1024));
  }

  #use(words: Int32Array): void {
    this.words = words;
    this.#bytes = Buffer.from(words.buffer);
  }

  #reserve(count: number): void {
    if (this.length + count > this.words.length) this.#grow(this.length + count);
  }

  #grow(needed: number): void {
    const most = MAX_MESSAGE_BYTES / 4;
    if (needed > most) throw new TooLarge();
    let words = this.#large?.deref();
    this.#large = undefined;
    if (words === undefined || words.length < needed) {
      words = new Int32Array(Math.min(most, Math.max(needed + 256, this.words.length * 2)));
    }
    words.set(this.words.subarray(0, this.length));
    this.#use(words);
  }

  word(value: number): void {
    if (this.length === this.words.length) this.#reserve(1);
    this.words[this.length++] = value;
  }

  tag(tag: Tag, small: number = 0): void {
    this.word(tag | (small << TAG_BITS));
  }

  double(value: number): void {
    double[0] = value;
    this.word(halves[0]);
    this.word(halves[1]);
  }

  /**
   * A string as a value. One from a window is only its length, and a bit that says whether it opens the window. If so,
   * there follow the distance to the window's text, and the text of the window before.
   */
  text(text: string): void {
    const { length } = text;
    if (length > LONGEST_IN_WINDOW || length === 0 || ++this.#strings <= WINDOW_AFTER) {
      this.tag(Tag.String);
      return this.string(text);
    }
    if (this.windowLink !== 0 && this.window.length + length <= WINDOW) {
      this.window += text;
      return this.tag(Tag.String, length << 1);
    }
    this.tag(Tag.String, (length << 1) | 1);
    const link = this.length;
    this.word(0);
    this.closeWindow();
    this.window = text;
    this.windowLink = link;
  }

  /** Writes the text of the open window. A message must end with this. */
  closeWindow(): void {
    if (this.windowLink === 0) return;
    this.words[this.windowLink] = this.length - this.windowLink;
    this.string(this.window);
    this.windowLink = 0;
  }

  /** A length, then two bytes a character; or the length's complement, then one byte a character. */
  string(text: string): void {
    if (text.length <= SHORT && this.#tryPack(text)) return;
    const isNarrow = !/[^\0-\xff]/.test(text);
    const size = Math.ceil(text.length / (isNarrow ? 4 : 2));
    this.word(isNarrow ? ~text.length : text.length);
    this.#reserve(size);
    this.#bytes.write(text, this.length * 4, size * 4, isNarrow ? 'latin1' : 'utf16le');
    this.length += size;
  }

  /** Writes a short string at one byte a character. Writes nothing, and returns false, if one needs two. */
  #tryPack(text: string): boolean {
    const count = text.length;
    this.#reserve(2 + (count >> 2));
    const { words } = this;
    const bytes = this.#bytes;
    const first = this.length + 1;
    let seen = 0;
    // Equal names must make equal words.
    words[first + (count >> 2)] = 0;
    for (let i = 0; i < count; i++) {
      const character = text.charCodeAt(i);
      bytes[first * 4 + i] = character;
      seen |= character;
    }
    if (seen > 0xff) return false;
    words[first - 1] = ~count;
    this.length = first + ((count + 3) >> 2);
    return true;
  }

  bytes(source: Uint8Array): void {
    const size = Math.ceil(source.length / 4);
    this.#reserve(size + 1);
    this.word(source.length);
    this.#bytes.set(source, this.length * 4);
    this.length += size;
  }

  /** Copies the message to word `at` of the buffer that both views show. */
  copyTo(words: Int32Array, bytes: Buffer, at: number): void {
    const { length } = this;
    if (length > COPIED_BY_LOOP) copyBytes(this.#bytes, bytes, at * 4, length * 4);
    else for (let i = 0; i < length; i++) words[at + i] = this.words[i];
  }
}

/** Property names that were read lately, and their words. Reusing the string spares V8 from interning it again. */
const recentKeys: string[] = new Array<string>(1024).fill('');
const recentWords = new Int32Array(recentKeys.length * (SHORT / 4));

export class Reader {
  readonly #words: Int32Array;
  readonly #bytes: Buffer;
  #at: number;
  #window = '';
  /** How much of the window has been read, and how many words its text takes. */
  #windowAt = 0;
  #windowWords = 0;

  constructor(words: Int32Array, bytes: Buffer, at: number) {
    this.#words = words;
    this.#bytes = bytes;
    this.#at = at;
  }

  word(): number {
    return this.#words[this.#at++];
  }

  double(): number {
    halves[0] = this.word();
    halves[1] = this.word();
    return double[0];
  }

  /** @param small The number above the string's tag. */
  text(small: number): string {
    if (small === 0) return this.string();
    if (small & 1) this.#openWindow();
    const at = this.#windowAt;
    const end = at + (small >> 1);
    this.#windowAt = end;
    return this.#window.slice(at, end);
  }

  #openWindow(): void {
    const link = this.#at;
    const start = link + this.#words[link];
    this.#at = start;
    this.#window = this.string();
    const size = this.#at - start;
    this.#at = link + 1 + this.#windowWords;
    this.#windowWords = size;
    this.#windowAt = 0;
  }

  string(): string {
    const head = this.word();
    const bytes = this.#bytes;
    let at = this.#at * 4;
    const end = at + (head < 0 ? ~head : head * 2);
    this.#at += (end - at + 3) >> 2;
    if (head >= 0 || ~head > TINY) return bytes.toString(head < 0 ? 'latin1' : 'utf16le', at, end);
    let text = '';
    for (; at + 4 <= end; at += 4) text += String.fromCharCode(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]);
    for (; at < end; at++) text += String.fromCharCode(bytes[at]);
    return text;
  }

  /** Reads a property name, and gives the same string as last time if it has the same words. */
  key(): string {
    const words = this.#words;
    const count = ~words[this.#at];
    if (count <= 0 || count > SHORT) return this.string();
    const first = this.#at + 1;
    const size = (count + 3) >> 2;
    let hash = count;
    for (let i = 0; i < size; i++) hash = Math.imul(hash ^ words[first + i], 0x9e3779b1);
    const place = hash >>> 22;
    let differs = recentKeys[place].length ^ count;
    const at = place * (SHORT / 4);
    for (let i = 0; i < size; i++) {
      differs |= recentWords[at + i] ^ words[first + i];
      recentWords[at + i] = words[first + i];
    }
    if (differs !== 0) {
      // If reading it overflows the stack, the old name must not pass for the new words.
      recentKeys[place] = '';
      recentKeys[place] = this.string();
      return recentKeys[place];
    }
    this.#at = first + size;
    return recentKeys[place];
  }

  /** Reads bytes as a view of the message itself, which the caller must copy. */
  bytes(): Uint8Array {
    const count = this.word();
    const view = new Uint8Array(this.#bytes.buffer, this.#bytes.byteOffset + this.#at * 4, count);
    this.#at += Math.ceil(count / 4);
    return view;
  }

  /** @param mayPool Whether the copy may lie in Node's pool, with other bytes around it. */
  copiedBytes(mayPool: boolean): Buffer {
    const view = this.bytes();
    const copy = mayPool ? Buffer.allocUnsafe(view.length) : Buffer.from(new ArrayBuffer(view.length));
    copyBytes(view, copy, 0, view.length);
    return copy;
  }
}
