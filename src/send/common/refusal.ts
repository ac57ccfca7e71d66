/** Why a value cannot be sent, on its way to becoming a `SendError`. */
import { SendError } from '../../core/base/errors.js';
import { adviceForBundles } from './bundles.js';

/** Thrown inside the encoder. It gathers the path on its way out, so a send that works pays nothing for paths. */
export class Refusal {
  #path = '';
  /** Whose code it lies in. Undefined until it has passed through a function or an instance. */
  author: 'program' | 'package' | undefined;
  readonly #problem: string;
  remedy: string;
  /** It is about the whole value, so leaving out the field where it was met would not be fair. */
  readonly isFinal: boolean;

  constructor(problem: string, remedy: string, isFinal: boolean = false) {
    this.isFinal = isFinal;
    this.#problem = problem;
    this.remedy = remedy;
  }

  describe(root: string): string {
    let path = root + this.#path;
    if (path.length > 300) path = `${path.slice(0, 150)}…${path.slice(-150)}`;
    const advice = this.author === 'program' ? adviceForBundles() : '';
    return `Cannot send ${path}: ${this.#problem}. ${this.remedy}${advice}`;
  }

  toError(root: string): SendError {
    return new SendError(this.describe(root));
  }

  /** Puts a step in front of the path if `error` is a refusal, and returns it for throwing again. */
  static under(step: string, error: unknown): unknown {
    if (error instanceof Refusal) error.#path = step + error.#path;
    return error;
  }
}

export function isStackOverflow(error: unknown): boolean {
  return error instanceof RangeError && error.message.includes('call stack');
}

export function stepTo(key: PropertyKey): string {
  if (typeof key === 'string' && /^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u.test(key)) return `.${key}`;
  return `[${typeof key === 'string' ? JSON.stringify(key) : String(key)}]`;
}

export const MAKE_IT_THERE = 'Send the data that it is made from, and make it in the thread';
export const EXPORT_IT =
  'Make it inside the thread, or export it from a file other than the entry file, so that each thread imports its own';
export const CALL_THE_METHOD =
  'If it uses super or a #private name, move that into a method of its class, and send `() => object.method()`';
export const SHARE_IT =
  'Use an AtomicInt, a Shared or an Event for state that threads share, local() for state per thread, or return the value';
