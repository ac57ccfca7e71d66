/**
 * The words of this folder.
 *
 *   way     one manner in which a value, a field or a variable could travel, as the function that writes it so
 *   mode    how much of a value may be imported or left out, where it lies
 *   guide   leads a sink through a value of which an exact copy was refused
 *
 * Code that knows several ways lists them, the best first, and calls `choose`. It never tries one out on the message.
 */
import type { Detour, Sink } from '../codec/sink.js';
import type { Refusal } from '../common/refusal.js';

/** It may be run more than once, and on other sinks than the message. `refusal` says why the best way would not do. */
export type Way = (sink: Sink, refusal?: Refusal) => void;

export const enum Mode {
  /** Nothing may. */
  Exact,
  Lenient,
  /** Somewhere inside an instance that goes field by field. */
  InInstance,
  /** Directly in a field without which its instance may go. */
  InOptionalField,
}

/** What the guides of one send share. */
export class SendNotes {
  /** What the program's getters and variables gave, by holder and key. */
  readonly readings: Map<object, Map<unknown, unknown>> = new Map();
  /** The classes of instances that go field by field. They may go without the variables that cannot be sent. */
  readonly forgivenClasses: Set<object> = new Set();
}

export abstract class Guide implements Detour {
  mode = Mode.Lenient;
  /** The nearest value around the one being written whose path is known: see `paths.ts`. */
  origin: { path: string; value: unknown; paths?: Map<unknown, string> } = { path: '', value: undefined };
  protected readonly sink: Sink;
  readonly notes: SendNotes;

  constructor(sink: Sink, notes: SendNotes) {
    this.sink = sink;
    this.notes = notes;
  }

  abstract write(value: object): void;
  abstract choose(ways: readonly Way[]): void;

  root(value: unknown): void {
    this.follow((sink) => sink.value(value), this.mode === Mode.Exact ? Mode.Lenient : this.mode);
  }

  follow(way: Way, mode: Mode, refusal?: Refusal): void {
    const outer = this.mode;
    this.mode = mode;
    try {
      way(this.sink, refusal);
    } finally {
      this.mode = outer;
    }
  }

  /** Gives what `read` gave when it was first asked for this holder and key, however often a way is run. */
  once<T>(holder: object, key: unknown, read: () => T): T {
    const known = this.notes.readings.get(holder) ?? new Map<unknown, unknown>();
    this.notes.readings.set(holder, known);
    if (!known.has(key)) known.set(key, read());
    return known.get(key) as T;
  }
}

/** Call it only inside a way, or if `isLenient`. */
export function guideOf(sink: Sink): Guide {
  return sink.detour as Guide;
}

export function isLenient(sink: Sink): boolean {
  return sink.detour !== undefined && guideOf(sink).mode !== Mode.Exact;
}

/** The mode of the parts of a value. */
export function modeInside(mode: Mode): Mode {
  return mode === Mode.InOptionalField ? Mode.InInstance : mode;
}

export function inMode(mode: Mode, way: Way): Way {
  return (sink, refusal) => guideOf(sink).follow(way, mode, refusal);
}

export function exactCopyOf(value: unknown): Way {
  return inMode(Mode.Exact, (sink) => sink.value(value));
}

/** Writes by the first of the ways that works. If none does, it throws the last one's refusal. */
export function choose(sink: Sink, ways: readonly Way[]): void {
  if (ways.length === 1) ways[0](sink);
  else guideOf(sink).choose(ways);
}
