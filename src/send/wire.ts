/** The format of a message's data: 32-bit words, each value led by a tag with a small number above it. */

export const enum Tag {
  Undefined,
  Null,
  True,
  False,
  Int,
  Double,
  BigInt,
  String,
  Symbol,
  /** An object that came earlier in the message. */
  Again,
  Hole,
  Object,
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
  Reference,
  /** A reference that takes a number, as the copy that it replaces would have. */
  Builtin,
  Code,
  Bound,
  Promisified,
  /** Something of the file where a function was written: its `require` or `import.meta`. */
  Site,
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

const SHORT = 12;
const MAX_CACHED_KEY = 40;
const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

export class TooLarge {}

export class Writer {
  words: Int32Array = new Int32Array(1024);
  length = 0;
  #bytes: Buffer = Buffer.from(this.words.buffer);

  reset(): void {
    this.length = 0;
    if (this.words.length === 0 || this.words.length > 2 ** 16) this.#use(new Int32Array(1024));
  }

  #use(words: Int32Array): void {
    this.words = words;
    this.#bytes = Buffer.from(words.buffer);
  }

  #reserve(count: number): void {
    const needed = this.length + count;
    if (needed <= this.words.length) return;
    if (needed * 4 > MAX_MESSAGE_BYTES) throw new TooLarge();
    const words = new Int32Array(Math.min(MAX_MESSAGE_BYTES / 4, Math.max(needed + 256, this.words.length * 2)));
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

  /** A length, then two bytes a character; or the length's complement, then one byte a character. */
  string(text: string): void {
    if (text.length <= SHORT) return this.#chars(text);
    const isNarrow = !/[^\0-\xff]/.test(text);
    const size = Math.ceil(text.length / (isNarrow ? 4 : 2));
    this.word(isNarrow ? ~text.length : text.length);
    this.#reserve(size);
    this.#bytes.write(text, this.length * 4, size * 4, isNarrow ? 'latin1' : 'utf16le');
    this.length += size;
  }

  key(text: string): void {
    if (text.length <= MAX_CACHED_KEY) this.#chars(text);
    else this.string(text);
  }

  #chars(text: string): void {
    const count = text.length;
    this.#reserve(2 + (count >> 1));
    const { words } = this;
    let at = this.length;
    words[at++] = count;
    for (let i = 0; i < count; i += 2) words[at++] = pairAt(text, i);
    this.length = at;
  }

  bytes(source: Uint8Array): void {
    const size = Math.ceil(source.length / 4);
    this.#reserve(size + 1);
    this.word(source.length);
    this.#bytes.set(source, this.length * 4);
    this.length += size;
  }
}

function pairAt(text: string, i: number): number {
  return text.charCodeAt(i) | (i + 1 < text.length ? text.charCodeAt(i + 1) << 16 : 0);
}

/** Property names that were read lately. Reusing the string spares V8 from hashing and interning it again. */
const recentKeys: string[] = new Array<string>(1024).fill('');

export class Reader {
  readonly #words: Int32Array;
  readonly #bytes: Buffer;
  #at: number;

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

  string(): string {
    const head = this.word();
    const start = this.#at * 4;
    if (head < 0) {
      this.#at += Math.ceil(~head / 4);
      return this.#bytes.toString('latin1', start, start + ~head);
    }
    if (head > SHORT) {
      this.#at += Math.ceil(head / 2);
      return this.#bytes.toString('utf16le', start, start + head * 2);
    }
    let text = '';
    for (let left = head; left > 0; left -= 2) {
      const pair = this.word();
      text += left > 1 ? String.fromCharCode(pair & 0xffff, pair >>> 16) : String.fromCharCode(pair);
    }
    return text;
  }

  key(): string {
    const words = this.#words;
    const count = words[this.#at];
    if (count <= 0 || count > MAX_CACHED_KEY) return this.string();
    const first = this.#at + 1;
    const size = (count + 1) >> 1;
    let hash = count;
    for (let i = 0; i < size; i++) hash = Math.imul(hash ^ words[first + i], 0x9e3779b1);
    const recent = recentKeys[hash >>> 22];
    let same = recent.length === count ? 0 : -1;
    while (same >= 0 && same < size) same = pairAt(recent, same * 2) === words[first + same] ? same + 1 : -1;
    if (same < 0) return (recentKeys[hash >>> 22] = this.string());
    this.#at = first + size;
    return recent;
  }

  /** A view of the message itself: copy it. */
  bytes(): Uint8Array {
    const count = this.word();
    const view = new Uint8Array(this.#bytes.buffer, this.#at * 4, count);
    this.#at += Math.ceil(count / 4);
    return view;
  }
}
