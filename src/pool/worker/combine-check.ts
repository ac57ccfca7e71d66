/**
 * `TREADLE_COMBINE`: a `combine` that is really the `add` of a fold. It is tried on copies of live values, where that
 * cannot be noticed or where the types already look wrong, and so the warning rests on two answers that differ.
 */
import { inspect } from 'node:util';
import { isWanted, warn } from '../../core/process/warnings.js';
import { sourceOf } from '../../send/common/source.js';
import { consume, encode, Readers } from '../../send/message.js';
import type { Combine } from '../state/fold.js';

/** The first results may be 0 or 1, which many a wrong `combine` leaves as they are. */
const MOST_TRIES = 4;

const HEAD = /^(?:function\b)?\s*[\w$]*\s*\(([\w$\s,]*)\)/;
const FREE_NAME = /(?<![\w$.])[A-Za-z_$][\w$]*/g;

/** Whether its text names nothing but its parameters and `Math`, so that a call of it leaves no trace. */
function isSelfContained(combine: Combine): boolean {
  const source = sourceOf(combine);
  const head = HEAD.exec(source);
  const known = ['return', 'Math', ...(head?.[1].match(FREE_NAME) ?? [])];
  const names = head && source.slice(head[0].length).match(FREE_NAME);
  return names !== null && names.every((name) => known.includes(name));
}

function shapeOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return typeof value;
  const isPlain = Object.getPrototypeOf(value) === Object.prototype;
  return isPlain ? Object.keys(value).join() : Object.prototype.toString.call(value);
}

function copyOf(value: unknown): unknown {
  return consume(encode(value, 'result', Readers.Many), Readers.Many);
}

/** Its numbers are rounded, since sums of fractions differ with their order. */
function roughText(value: unknown): string {
  const text = inspect(value, { depth: 4, sorted: true, breakLength: Infinity });
  return text.replace(/-?\d+(?:\.\d+)?(?:e[-+]\d+)?/g, (digits) =>
    String(Number(Number(digits).toPrecision(6)).toFixed(6)),
  );
}

/** Undefined if it throws. */
function attempt(compute: () => unknown): string | undefined {
  try {
    return roughText(compute());
  } catch {
    return undefined;
  }
}

export class CombineCheck {
  readonly #combine: Combine;
  readonly #initial: unknown;
  #triesLeft = MOST_TRIES;

  constructor(combine: Combine, initial: unknown) {
    this.#combine = combine;
    this.#initial = initial;
  }

  get isDone(): boolean {
    return this.#triesLeft === 0;
  }

  /** Adds a result twice to `initial`: one after the other, and combined with itself first. */
  tryWith(result: unknown): void {
    const combine = this.#combine;
    const initial = this.#initial;
    const isPrimitive = Object(result) !== result;
    // A copy of an object may be dear, so one gets a single try.
    this.#triesLeft = isPrimitive ? this.#triesLeft - 1 : 0;
    if (shapeOf(initial) === shapeOf(result) && !(isPrimitive && isSelfContained(combine))) return;
    const inTurn = attempt(() => combine(combine(copyOf(initial), copyOf(result)), copyOf(result)));
    const grouped = attempt(() => combine(copyOf(initial), combine(copyOf(result), copyOf(result))));
    if (inTurn === undefined || inTurn === grouped || !isWanted('TREADLE_COMBINE')) return;
    this.#triesLeft = 0;
    warn(
      'TREADLE_COMBINE',
      `mapReduce(…, ${sourceOf(combine).replace(/\s+/g, ' ').slice(0, 60)})`,
      'This combine adds one item to a total, but mapReduce also gives it two results or two totals, and the answer is ' +
        'then wrong. Use pool.fold(items, { create, add, combine }), with this function as add.',
    );
  }
}
