/** A quick look over a very large value, which keeps no table of its objects and runs none of the program's code. */
import { types } from 'node:util';
import { constantPart } from '../common/constants.js';
import { hasHiddenKeys, hasSymbolKeys, FieldStack } from './own-fields.js';
import { MAX_DEPTH, MAX_OBJECTS } from './wire.js';

/** One object in so many is remembered. That notices repeats, and ends cycles. */
const SAMPLE = 61;
const MOST_SAMPLES = 2 ** 19;

const enum Question {
  Count,
  Plainness,
}

class Census {
  /** Visits of objects. If none was seen to repeat, hardly any did. */
  count = 0;
  hasRepeats = false;
  isPlain = true;
  readonly #question: Question;
  readonly #samples = new Set<object>();
  readonly #fields = new FieldStack();

  constructor(question: Question, value: unknown) {
    this.#question = question;
    this.#visit(value, 0);
  }

  get #isAnswered(): boolean {
    return this.#question === Question.Plainness ? !this.isPlain : this.hasRepeats || this.count > MAX_OBJECTS;
  }

  #visit(value: unknown, depth: number): void {
    if (typeof value === 'function' || typeof value === 'symbol') this.isPlain = false;
    if (typeof value !== 'object' || value === null || this.#isAnswered) return;
    const isLost = depth === MAX_DEPTH || this.#samples.size === MOST_SAMPLES;
    if (isLost) this.isPlain = false;
    if (isLost || this.#samples.has(value)) {
      this.hasRepeats = true;
      return;
    }
    if (++this.count % SAMPLE === 0) this.#samples.add(value);
    if (types.isProxy(value) || constantPart(value) || !this.#tryEnter(value, depth + 1)) this.isPlain = false;
  }

  /** Visits the parts of plain data. Returns false for anything else. */
  #tryEnter(object: object, depth: number): boolean {
    const prototype: unknown = Object.getPrototypeOf(object);
    if (prototype === Object.prototype) return this.#tryFields(object, depth);
    if (prototype === Array.prototype) {
      const array = object as unknown[];
      for (let i = 0; i < array.length; i++) this.#visit(array[i], depth);
      return this.#question === Question.Count || !hasSymbolKeys(array);
    }
    if (prototype === Map.prototype)
      for (const key of (object as Map<unknown, unknown>).keys()) this.#visit(key, depth);
    else if (prototype !== Set.prototype && prototype !== Date.prototype) return false;
    if (prototype !== Date.prototype) for (const item of (object as Set<unknown>).values()) this.#visit(item, depth);
    return !hasHiddenKeys(object, 0);
  }

  #tryFields(object: object, depth: number): boolean {
    const first = this.#fields.top;
    const count = this.#fields.push(object);
    for (let i = 0; i < count; i++) this.#visit(this.#fields.values[first + i], depth);
    this.#fields.top = first;
    return this.#question === Question.Count || !hasHiddenKeys(object, count);
  }
}

/** Whether the value surely has more objects than a message can number. False means only that it is not known. */
export function hasTooManyObjects(value: unknown): boolean {
  const { count, hasRepeats } = new Census(Question.Count, value);
  return count > MAX_OBJECTS && !hasRepeats;
}

/** Whether V8's own serializer would copy the value exactly. */
export function isPlainData(value: unknown): boolean {
  return new Census(Question.Plainness, value).isPlain;
}
