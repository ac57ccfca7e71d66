/** What takes the place of a field or a variable that could not be sent. It is found out only if it is used. */
import { SendError } from '../../core/base/errors.js';
import type { Sink } from '../codec/sink.js';
import type { Source } from '../codec/source.js';
import { FieldFlag } from '../codec/wire.js';
import type { Refusal } from '../common/refusal.js';
import { load } from '../program/modules/load.js';
import { Form, writeForm } from './forms.js';

/** What using it does: it throws a `SendError`, throws what a getter threw in the sender, or imports the value. */
export type Absence = { message: string; isObject?: boolean } | { thrown: unknown } | { address: number };

const TRAPS = 'apply construct get set has deleteProperty defineProperty ownKeys getPrototypeOf'.split(' ');

const absences = new WeakMap<object, Absence>();

export function leftBehind(path: string, refusal: Refusal, root: string = path): string {
  return `${path} was left behind when this thread got its copy. ${refusal.describe(root)}`;
}

export function absenceOf(value: object): Absence | undefined {
  return absences.get(value);
}

export function writeAbsent(sink: Sink, absence: Absence): void {
  writeForm(sink, Form.Absent);
  // A copy, so that it is never taken for a repeat.
  sink.uncaptured({ ...absence });
}

/** Writes what follows a field's key. */
export function writeAbsentField(sink: Sink, absence: Absence, { enumerable }: PropertyDescriptor): void {
  const failsOnWrite = 'message' in absence;
  const flags = (enumerable ? FieldFlag.IsEnumerable : 0) | (failsOnWrite ? FieldFlag.IsOneFunction : 0);
  sink.word(FieldFlag.IsAccessor | flags);
  writeAbsent(sink, absence);
  if (!failsOnWrite) sink.value(undefined);
}

function use(this: { absence: Absence }): unknown {
  const { absence } = this;
  if ('address' in absence) return load(absence.address);
  throw 'thrown' in absence ? absence.thrown : new SendError(absence.message);
}

const traps = Object.fromEntries(TRAPS.map((trap) => [trap, use]));

/** Makes what takes the place. It is a Proxy, so that it serves as a variable's value and as a field's accessors. */
export function placeholderFor(absence: Absence): object {
  const target = 'isObject' in absence && absence.isObject ? {} : function () {};
  const placeholder = new Proxy(target, { __proto__: traps, absence } as ProxyHandler<object>);
  absences.set(placeholder, absence);
  return placeholder;
}

export function readAbsent(source: Source): object {
  return placeholderFor(source.uncaptured() as Absence);
}
