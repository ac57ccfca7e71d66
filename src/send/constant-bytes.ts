/** The binary data in a thread's copy of a constant. It cannot be frozen, and a change must not reach later tasks. */
import { types } from 'node:util';
import { warn } from '../core/process/warnings.js';
import type { Watch } from './codec/received.js';
import { checksumOf, Throttle } from './codec/watches.js';

/** A function that has left large data alone so many times is then checked only as time allows. */
const CHECKED_RUNS = 8;
const MOST_FUNCTIONS = 1024;

const CHANGED =
  "A thread changed the binary data of a constant, which is read-only. That thread's later tasks get a new copy. " +
  'Change a copy of it, such as array.slice(), or keep scratch space in a local().';

function ownBytesOf(object: unknown): Uint8Array[] {
  if (types.isArrayBuffer(object)) return [new Uint8Array(object)];
  return !types.isProxy(object) && Buffer.isBuffer(object) && types.isArrayBuffer(object.buffer) ? [object] : [];
}

export class ConstantBytes implements Watch {
  readonly bytes: number;
  readonly #parts: Uint8Array[];
  readonly #original: number;
  readonly #onChange: () => void;
  readonly #throttle = new Throttle();
  /** By the address of a function's code, how many of its runs have had the constant. */
  readonly #runs = new Map<number, number>();
  #hasNewUser = false;

  private constructor(parts: Uint8Array[], onChange: () => void) {
    this.bytes = parts.reduce((sum, { length }) => sum + length, 0);
    this.#parts = parts;
    this.#original = this.#checksum();
    this.#onChange = onChange;
  }

  /** Undefined if the objects hold none. */
  static among(objects: readonly unknown[], onChange: () => void): ConstantBytes | undefined {
    const parts = objects.flatMap(ownBytesOf);
    return parts.length === 0 ? undefined : new ConstantBytes(parts, onChange);
  }

  #checksum(): number {
    return this.#parts.reduce((sum, part) => checksumOf(part, sum), 0);
  }

  noteUse(code: number): void {
    const runs = this.#runs.get(code) ?? 0;
    if (runs === CHECKED_RUNS) return;
    if (this.#runs.size === MOST_FUNCTIONS) this.#runs.clear();
    this.#runs.set(code, runs + 1);
    this.#hasNewUser = true;
  }

  check(): undefined {
    if (!this.#hasNewUser && !this.#throttle.isDue) return undefined;
    this.#hasNewUser = false;
    if (this.#throttle.time(() => this.#checksum()) === this.#original) return undefined;
    this.#onChange();
    warn('TREADLE_LOST_WRITE', 'constant()', CHANGED);
    return undefined;
  }
}
