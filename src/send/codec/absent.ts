/** What takes the place of a field or a variable that could not be sent. It is found out only if it is used. */
import { types } from 'node:util';
import { SendError } from '../../core/base/errors.js';
import { type Refusal, stepTo } from '../common/refusal.js';
import { load } from '../program/modules/load.js';
import type { Sink } from './sink.js';
import type { Source } from './source.js';
import { Extra, FieldFlag, Tag } from './wire.js';

/** What using it does: it throws a `SendError`, throws what a getter threw in the sender, or imports the value. */
export type Absence = { message: string; isObject?: boolean } | { thrown: unknown } | { address: number };

const TRAPS = 'apply construct get set has deleteProperty defineProperty ownKeys getPrototypeOf'.split(' ');
const MAX_SEARCHED = 100_000;

const absences = new WeakMap<object, Absence>();
/** The nearest value around the one being written whose path is origin. */
let origin: { path: string; value: unknown; paths?: Map<unknown, string> } = { path: '', value: undefined };

/** The classes of instances that went without a field. They go without the variables that cannot be sent, too. */
export const forgivenClasses: WeakSet<object> = new WeakSet();

/** Runs `write`, which writes the value at `path`. */
export function atPath<T>(path: string, value: unknown, write: () => T): T {
  const outer = origin;
  origin = { path, value };
  try {
    return write();
  } finally {
    origin = outer;
  }
}

function partsOf(holder: object): [string, unknown][] {
  if (holder instanceof Map || holder instanceof Set)
    return [...holder.values()].map((item, i) => [`.values()[${i}]`, item]);
  if (Array.isArray(holder)) return holder.map((item, i): [string, unknown] => [`[${i}]`, item]).filter(Boolean);
  if (Object.getPrototypeOf(holder) !== Object.prototype) return [];
  return Object.entries(Object.getOwnPropertyDescriptors(holder)).map(([key, { value }]) => [stepTo(key), value]);
}

/** The path of an object that is being written. The encoder keeps none, so it is searched for. */
export function pathOf(object: object): string {
  if (object === origin.value) return origin.path;
  if (!origin.paths) {
    origin.paths = new Map([[origin.value, origin.path]]);
    for (const [value, path] of origin.paths) {
      if (Object(value) !== value || origin.paths.size > MAX_SEARCHED || types.isProxy(value)) continue;
      for (const [step, part] of partsOf(value as object))
        if (Object(part) === part && !origin.paths.has(part)) origin.paths.set(part, path + step);
    }
  }
  return origin.paths.get(object) ?? `${origin.path}…`;
}

export function leftBehind(path: string, refusal: Refusal, root: string = path): { message: string } {
  return { message: `${path} was left behind when this thread got its copy. ${refusal.describe(root)}` };
}

export function absenceOf(value: object): Absence | undefined {
  return absences.get(value);
}

export function writeAbsent(sink: Sink, absence: Absence): void {
  sink.tag(Tag.Extra, Extra.Absent);
  // A copy, so that it is never taken for a repeat.
  sink.uncaptured({ ...absence });
}

/** Writes what follows a field's key. */
export function writeAbsentField(sink: Sink, absence: Absence, isEnumerable: boolean): void {
  sink.word(FieldFlag.IsAccessor | (isEnumerable ? FieldFlag.IsEnumerable : 0));
  writeAbsent(sink, absence);
  if ('message' in absence) writeAbsent(sink, absence);
  else sink.value(undefined);
}

/** A Proxy, so that it serves as a variable's value, and as a field's getter and setter. */
export function standInFor(absence: Absence): object {
  const use = (): unknown => {
    if ('address' in absence) return load(absence.address);
    throw 'thrown' in absence ? absence.thrown : new SendError(absence.message);
  };
  const target = 'isObject' in absence && absence.isObject ? {} : function () {};
  const standIn = new Proxy(target, Object.fromEntries(TRAPS.map((trap) => [trap, use])));
  absences.set(standIn, absence);
  return standIn;
}

export function readAbsent(source: Source): object {
  return standInFor(source.captured(undefined, () => source.value()) as Absence);
}
