/**
 * What one run knows of the read-only copies that it has received. What cannot be frozen is watched: it is compared
 * when the run ends. Of a run's first message, which holds its own function, all is kept. Of the later ones, such as
 * closures from a queue, only the latest are, so that a long-lived thread does not grow.
 */
import type { ThreadError } from '../../core/base/errors.js';
import { currentRun } from '../../core/wait/stop.js';

/** Beside the latest message, the watches of earlier ones may keep so much alive. */
const KEPT_BYTES = 2 ** 20;
const MOST_VARIABLES = 1024;

export interface Watch {
  /** About how much it keeps alive. */
  readonly bytes: number;
  /** Gives the error for a change, or warns of it. */
  check(): ThreadError | undefined;
}

/** Whose text seems to change a captured variable. */
export const enum Suspect {
  None,
  Program,
  Package,
}

export interface Variable {
  suspect: Suspect;
  /** What the variables of this name hold. Undefined if one came in a later message. */
  values: unknown[] | undefined;
}

export class Received {
  readonly variables: Map<string, Variable> = new Map();
  /** The thread's own exports that it has in place of copies. Settling gives the error for a change to a capture. */
  loans: { settle(): ThreadError | undefined } | undefined;
  #messages = 0;
  #own: Set<Watch> | undefined;
  #later: Set<Watch> | undefined;
  #laterBytes = 0;
  /** What a watch had found when it was let go. */
  #failure: ThreadError | undefined;

  /** Call it before the first function of a message is read. */
  beginMessage(): void {
    this.#messages++;
    for (const watch of this.#laterBytes > KEPT_BYTES ? this.#later! : []) {
      this.#later!.delete(watch);
      this.#laterBytes -= watch.bytes;
      this.#failure ??= failureOf(watch);
      if (this.#laterBytes <= KEPT_BYTES / 2) break;
    }
  }

  get #isOwn(): boolean {
    return this.#messages <= 1 && this !== outsideRuns.captures;
  }

  watch(watch: Watch): void {
    if (this.#isOwn) {
      this.#own ??= new Set();
      this.#own.add(watch);
      return;
    }
    this.#later ??= new Set();
    if (!this.#later.has(watch)) this.#laterBytes += watch.bytes;
    this.#later.add(watch);
  }

  note(name: string, value: unknown, suspect: Suspect): void {
    const variable = this.variables.get(name) ?? { suspect, values: [] };
    if (this.variables.size < MOST_VARIABLES) this.variables.set(name, variable);
    if (suspect > variable.suspect) variable.suspect = suspect;
    if (this.#isOwn && variable.values !== undefined && variable.values.length < MOST_VARIABLES)
      variable.values.push(value);
    else variable.values = undefined;
  }

  /** Runs every check, since some also put things right, and gives the first error. */
  settle(): ThreadError | undefined {
    let failure = this.loans?.settle() ?? this.#failure;
    if (this.#own === undefined && this.#later === undefined) return failure;
    for (const watch of [...(this.#own ?? []), ...(this.#later ?? [])]) {
      const found = failureOf(watch);
      failure ??= found;
    }
    return failure;
  }
}

/** A warning is an error under `TREADLE_STRICT`. */
function failureOf(watch: Watch): ThreadError | undefined {
  try {
    return watch.check();
  } catch (error) {
    return error as ThreadError;
  }
}

/** Stands in for a run where there is none. */
const outsideRuns: { captures: unknown } = { captures: undefined };

export function receivedSoFar(): Received | undefined {
  return (currentRun() ?? outsideRuns).captures as Received | undefined;
}

export function received(): Received {
  const run = currentRun() ?? outsideRuns;
  run.captures ??= new Received();
  return run.captures as Received;
}

/** Undefined outside a run. */
export function capturesOfRun(): Received | undefined {
  return currentRun() && received();
}

/** The error for a change that the current run has made to its copies, if there was one. */
export function lostWrite(): ThreadError | undefined {
  return receivedSoFar()?.settle();
}

/** Forgets the captures of the current run, or those that were received outside any. */
export function forgetCaptures(): void {
  const run = currentRun() ?? outsideRuns;
  run.captures = undefined;
}
