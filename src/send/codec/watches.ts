/** The parts of read-only copies that are not frozen, and how a change to each is found. */
import { COMPARE_SHARE, QUICK_COMPARE_MS } from '../../core/base/budgets.js';
import { now, setTimeout } from '../../core/base/deadline.js';
import { ThreadError } from '../../core/base/errors.js';
import { warn } from '../../core/process/warnings.js';
import type { Watch } from './received.js';

/** About what a watched object and its spare copy take. */
const OBJECT_BYTES = 256;

let crc32: ((bytes: Uint8Array, start: number) => number) | undefined;

/** A checksum takes no memory, as a spare copy would. */
export function checksumOf(bytes: Uint8Array, start: number = 0): number {
  crc32 ??= process.getBuiltinModule('node:zlib').crc32;
  return bytes.length === 0 ? start : crc32(bytes, start);
}

/** Keeps a comparison that is slow, and that many short runs ask for, to a small share of the time. */
export class Throttle {
  #dueAt = 0;

  get isDue(): boolean {
    return this.#dueAt === 0 || now() >= this.#dueAt;
  }

  time<T>(compare: () => T): T {
    const began = now();
    const result = compare();
    const took = now() - began;
    this.#dueAt = took < QUICK_COMPARE_MS ? 0 : began + took / COMPARE_SHARE;
    return result;
  }
}

/** Binary data cannot be frozen. */
export class BytesWatch implements Watch {
  readonly bytes: number;
  readonly #name: string;
  readonly #data: Uint8Array;
  readonly #checksum: number;

  constructor(name: string, data: Uint8Array) {
    this.bytes = data.length + 4 * OBJECT_BYTES;
    this.#name = name;
    this.#data = data;
    this.#checksum = checksumOf(data);
  }

  check(): ThreadError | undefined {
    if (checksumOf(this.#data) === this.#checksum) return undefined;
    return new ThreadError(
      `Binary data in the captured variable \`${this.#name}\` was changed, but it is only this thread's copy. ` +
        'If it is scratch space or a memo, give each thread its own with local(() => …), and do not share it. ' +
        'If it is output, return it, or let each thread fill a part of its own in a sharedArray()',
    );
  }
}

function isSame(object: object, copy: object): boolean {
  if (Array.isArray(object)) {
    const items = copy as unknown[];
    return object.length === items.length && items.every((item, i) => Object.is(item, object[i]));
  }
  const keys = Object.keys(copy);
  return (
    Object.keys(object).length === keys.length &&
    keys.every((key) => Object.is(Reflect.get(object, key), Reflect.get(copy, key)))
  );
}

/** Sloppy-mode code ignores a write to a frozen object, so the objects that such code may get are left writable. */
export class FieldsWatch implements Watch {
  readonly #name: string;
  readonly #place: string;
  readonly #copies = new Map<object, object>();
  readonly #throttle = new Throttle();
  #isCheckDue = false;

  /** @param place Where the function that captures the variable was written. */
  constructor(name: string, place: string) {
    this.#name = name;
    this.#place = place;
  }

  get bytes(): number {
    return this.#copies.size * OBJECT_BYTES;
  }

  /** Adds an array, or an object that has only data fields. */
  add(object: object): void {
    this.#copies.set(object, Array.isArray(object) ? object.slice() : { ...object });
  }

  check(): undefined {
    // A map asks after each chunk.
    if (!this.#throttle.isDue && process.env.TREADLE_STRICT !== '1') this.#checkLater();
    else if (this.#throttle.time(() => this.#hasChanged())) this.#warn();
    return undefined;
  }

  #checkLater(): void {
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    setTimeout(() => {
      this.#isCheckDue = false;
      if (this.#hasChanged()) this.#warn();
    }, 0).unref();
  }

  #hasChanged(): boolean {
    for (const [object, copy] of this.#copies) if (!isSame(object, copy)) return true;
    return false;
  }

  #warn(): void {
    warn(
      'TREADLE_LOST_WRITE',
      this.#place,
      `The captured variable \`${this.#name}\` is a read-only copy in the thread, and was changed there, so the caller's ` +
        'stays as it is. Pass it as an argument to get a copy to change, and return that. For a memo, use local().',
    );
  }
}
