/** Why a value cannot be sent, on its way to becoming a `SendError`. */
import { SendError } from '../../core/base/errors.js';
import { adviceForBundles } from './bundles.js';

interface Details {
  /** The steps from the value that was being written to the part that was refused. */
  readonly path?: string;
  /** Whose code it lies in. Undefined until it has passed through a function or an instance. */
  readonly author?: 'program' | 'package' | undefined;
  /** It is about the whole value, so no other way to send the part where it was met is tried. */
  readonly isFinal?: boolean;
}

/** Thrown inside the encoder. The path is gathered on the way out, so a send that works pays nothing for paths. */
export class Refusal {
  readonly #problem: string;
  readonly #path: string;
  readonly remedy: string;
  readonly author: Details['author'];
  readonly isFinal: boolean;

  constructor(problem: string, remedy: string, { path = '', author, isFinal = false }: Details = {}) {
    this.#problem = problem;
    this.#path = path;
    this.remedy = remedy;
    this.author = author;
    this.isFinal = isFinal;
  }

  /** The same refusal with other advice. */
  advising(remedy: string, author: Details['author'] = this.author): Refusal {
    return new Refusal(this.#problem, remedy, { path: this.#path, author, isFinal: this.isFinal });
  }

  /** What is wrong, without the remedy. */
  explain(root: string): string {
    let path = root + this.#path;
    if (path.length > 300) path = `${path.slice(0, 150)}…${path.slice(-150)}`;
    return `Cannot send ${path}: ${this.#problem}`;
  }

  describe(root: string): string {
    const advice = this.author === 'program' ? adviceForBundles() : '';
    const remedy = root === RESULT || root === YIELDED ? forResult(this.remedy) : this.remedy;
    return `${this.explain(root)}. ${remedy}${advice}`;
  }

  toError(root: string): SendError {
    return new SendError(this.describe(root));
  }

  /** The steps from the value that was refused to the part that is at fault. */
  get path(): string {
    return this.#path;
  }

  /** What to throw in place of `error`: if that is a refusal, one with `step` in front of its path. */
  static under(step: string, error: unknown): unknown {
    if (!(error instanceof Refusal)) return error;
    const { remedy, author, isFinal } = error;
    return new Refusal(error.#problem, remedy, { path: step + error.#path, author, isFinal });
  }
}

/** A result has been made in the thread already, and can be neither captured nor imported. */
function forResult(remedy: string): string {
  const forSender = [EXPORT_IT, MAKE_IT_THERE, CAPTURE_IT].some((advice) => remedy.includes(advice));
  return forSender ? RETURN_DATA : remedy.replace(OR_MAKE_IT_THERE, '');
}

/** What `attempt` gives, or undefined if it throws a refusal. */
export function unlessRefused<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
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
export const OR_SENDABLE = 'Or say how it crosses with sendable()';
export const OR_MAKE_IT_THERE = ', or make it in the thread';
export const CAPTURE_IT = 'Capture it in place of passing it';
const RETURN_DATA =
  'Return plain data in its place, such as a plain copy of what the caller needs. If it is an instance, you can say how it crosses with sendable()';

/** What starts the path of a value that a thread, a task or a stream gives back. */
export const RESULT = 'result';
export const YIELDED = 'the yielded value';
