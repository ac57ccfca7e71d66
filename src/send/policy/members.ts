/**
 * Sends of a captured object only the members that the function reads. The function never gets hold of the object
 * itself, so it cannot tell. What it does get hold of is written as usual, and so keeps its identity.
 */
import { types } from 'node:util';
import { isShared, Members } from '../closure/captures.js';
import type { Sink } from '../codec/sink.js';
import { Access, type Source } from '../codec/source.js';
import { isMarkedToMove } from '../codec/transfer.js';
import { FieldFlag } from '../codec/wire.js';
import { constantPart } from '../common/constants.js';
import { Refusal, SHARE_IT, stepTo } from '../common/refusal.js';
import { isNative, sourceOf } from '../common/source.js';
import { findBuiltin, exportOf, noteMember } from '../program/modules/export-index.js';
import { namesOf, refreshNames } from '../program/modules/exported-objects.js';
import { knownAddress } from '../program/modules/references.js';
import { originOf } from '../program/modules/site.js';
import type { Reads } from '../program/text/uses.js';
import { writeAbsentField } from './absent.js';
import { isStandIn } from './by-name.js';
import { isLive } from './classes.js';
import { Naming, writeNames } from './counterparts.js';
import { Form, writeForm } from './forms.js';
import { writeAt } from './paths.js';
import { choose, exactCopyOf, guideOf, inMode, isLenient, Mode, type Way } from './ways.js';

/** The captured variables of the function, which may hold keys. */
export interface Variables {
  readonly names: readonly string[];
  readonly values: readonly unknown[];
}

type Wanted = Map<PropertyKey, Reads[]>;

/** The members that a function reads of the object at `path`. */
interface Selection {
  readonly object: object;
  readonly wanted: Wanted;
  readonly path: string;
  readonly variables: Variables;
}

const takesThis = new WeakMap<Function, boolean>();

export function usesThis(method: unknown): boolean {
  if (typeof method !== 'function') return false;
  if (!takesThis.has(method)) takesThis.set(method, isNative(method) || /\b(this|super|eval)\b/.test(sourceOf(method)));
  return takesThis.get(method)!;
}

/** The reads of each member. Undefined if the object is also used whole, or if a key is not known yet. */
function wantedOf(uses: readonly Reads[], { names, values }: Variables): Wanted | undefined {
  const wanted: Wanted = new Map();
  const want = (key: PropertyKey, reads: Reads): unknown => wanted.set(key, [...(wanted.get(key) ?? []), reads]);
  for (const { isWhole, byKey, byVariable } of uses) {
    if (isWhole) return undefined;
    for (const [key, reads] of byKey) want(key, reads);
    for (const [name, reads] of byVariable) {
      const key = values[names.indexOf(name)];
      if (Object(key) === key || !names.includes(name)) return undefined;
      want(typeof key === 'symbol' ? key : String(key), reads);
    }
  }
  return wanted;
}

/** Whether it arrives as a read-only copy. The members of anything else may be others in the thread. */
function isCopied(sink: Sink, object: object): boolean {
  if (types.isProxy(object)) return true;
  if (isStandIn(object) || types.isRegExp(object)) return false;
  if (ArrayBuffer.isView(object) && isMarkedToMove(object.buffer)) return false;
  if (sink.isOwner(object) || isShared(object) || originOf(object) || knownAddress(object) !== undefined) return false;
  return typeof object === 'function' || Array.isArray(object) || findBuiltin(object) === undefined;
}

/** Finds a member without running the program's code. It is plain if it is own data, or missing. */
function lookUp(object: object, key: PropertyKey): { isPlain: boolean; value?: unknown } {
  for (let link: object | null = object; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    if (types.isProxy(link)) return { isPlain: false };
    const field = Object.getOwnPropertyDescriptor(link, key);
    if (field) return { isPlain: link === object && 'value' in field, value: field.value };
  }
  return { isPlain: !ArrayBuffer.isView(object) };
}

/** Whether a getter of the object may give something else from one moment to the next. */
function holdsShared(object: object): boolean {
  const fields = types.isProxy(object) ? [] : Object.values(Object.getOwnPropertyDescriptors(object));
  return fields.some(({ value }) => Object(value) === value && !types.isProxy(value) && isShared(value as object));
}

function isCalled(reads: readonly Reads[]): boolean {
  return reads.some(({ isMethod }) => isMethod);
}

/** Writes as much of the captured value at `path` as its `uses` need. */
export function writeUsed(
  sink: Sink,
  value: unknown,
  uses: readonly Reads[],
  path: string,
  variables: Variables,
): void {
  if (Object(value) !== value) return sink.value(value);
  const object = !types.isProxy(value) && value instanceof Members ? value.read() : (value as object);
  const wanted = constantPart(object) ? undefined : wantedOf(uses, variables);
  if (!wanted || !isCopied(sink, object)) return writeAt(sink, path, object);

  let isPlain = typeof object !== 'function';
  for (const [key, reads] of wanted) {
    const member = lookUp(object, key);
    if (isCalled(reads) && (typeof object === 'function' || usesThis(member.value))) return writeAt(sink, path, object);
    isPlain &&= member.isPlain;
  }
  const selection = { object, wanted, path, variables };
  if (isLenient(sink)) choose(sink, isPlain ? waysOfData(selection) : waysOfGetters(selection));
  else if (isPlain) writeMembers(sink, selection);
  else sink.value(object);
}

function waysOfData(selection: Selection): Way[] {
  const { object, wanted, path } = selection;
  const members: Way = (sink) => writeMembers(sink, selection);
  // A function of the worker's own module would not see the copies of its neighbours, and a symbol has no copy.
  const needsModule = [...wanted.keys()].some((key) => /^(function|symbol)$/.test(typeof lookUp(object, key).value));
  if (!needsModule || !exportOf(object)) return [members];
  return [inMode(Mode.Exact, members), (sink) => writeAt(sink, path, object)];
}

/** Getters run in the thread if their object can go there. Otherwise they run here, and their results are sent. */
function waysOfGetters(selection: Selection): Way[] {
  const { object, path } = selection;
  const ways = [exactCopyOf(object)];
  if (isLive(object)) return ways;
  if (exportOf(object) || holdsShared(object)) ways.push((sink) => writeAt(sink, path, object));
  return [...ways, (sink, refusal) => writeResults(sink, selection, refusal!)];
}

function writeMembers(sink: Sink, selection: Selection): void {
  const { object, wanted } = selection;
  refreshNames();
  const names = namesOf(object);
  if (names) writeNames(sink, names, Naming.Excerpt);
  writeForm(sink, Form.Members);
  sink.word(wanted.size);
  for (const key of wanted.keys()) {
    const member: unknown = Reflect.get(object, key);
    if (isLenient(sink)) noteMember(object, key, member);
    writeMember(sink, selection, key, member);
  }
}

/** @param refusal Why the object cannot go whole. */
function writeResults(sink: Sink, selection: Selection, refusal: Refusal): void {
  const { object, wanted } = selection;
  writeForm(sink, Form.Members);
  sink.word(wanted.size);
  for (const [key, reads] of wanted) {
    const outcome = guideOf(sink).once(object, key, () => runGetter(object, key));
    if ('thrown' in outcome) {
      sink.value(key);
      writeAbsentField(sink, outcome, { enumerable: true });
      continue;
    }
    if (isCalled(reads) && usesThis(outcome.member)) throw refusal;
    if (typeof outcome.member === 'boolean' && reads.some(({ steersLoop }) => steersLoop)) {
      const problem = 'a loop waits for this getter, and the thread would have only its present value';
      throw new Refusal(problem, SHARE_IT, { path: stepInto(object, key) });
    }
    writeMember(sink, selection, key, outcome.member);
  }
}

function runGetter(object: object, key: PropertyKey): { member: unknown } | { thrown: unknown } {
  try {
    return { member: Reflect.get(object, key) };
  } catch (thrown) {
    return { thrown };
  }
}

function stepInto(object: object, key: PropertyKey): string {
  return Array.isArray(object) && /^\d+$/.test(String(key)) ? `[${String(key)}]` : stepTo(key);
}

function writeMember(sink: Sink, selection: Selection, key: PropertyKey, member: unknown): void {
  const step = stepInto(selection.object, key);
  sink.value(key);
  sink.word(FieldFlag.IsEnumerable);
  try {
    writeUsed(sink, member, selection.wanted.get(key)!, selection.path + step, selection.variables);
  } catch (error) {
    throw Refusal.under(step, error);
  }
}

export function readMembers(source: Source): object {
  const members = {};
  source.fields(members, Access.Writable);
  return Object.freeze(members);
}
