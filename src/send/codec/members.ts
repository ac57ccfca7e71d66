/**
 * Sends of a captured object only the members that the function reads. The function never gets hold of the object
 * itself, so it cannot tell. What it does get hold of is written as usual, and so keeps its identity.
 */
import { types } from 'node:util';
import { isShared, Members, Named } from '../closure/captures.js';
import { constantPart } from '../common/constants.js';
import { Refusal, SHARE_IT, stepTo } from '../common/refusal.js';
import { findBuiltin } from '../program/modules/catalogue.js';
import { exportOf, noteMember } from '../program/modules/export-index.js';
import { knownAddress } from '../program/modules/references.js';
import { originOf, SiteValue } from '../program/modules/site.js';
import type { Reads } from '../program/text/member-reads.js';
import { isNative, sourceOf } from '../program/engine/source.js';
import { atPath, writeAbsentField } from './absent.js';
import { isLive } from './kinds.js';
import type { Sink } from './sink.js';
import type { Source } from './source.js';
import { isMarkedToMove } from './transfer.js';
import { Extra, FieldFlag, Tag } from './wire.js';

/** The captured variables of the function, which may hold keys. */
export interface Variables {
  readonly names: readonly string[];
  readonly values: readonly unknown[];
}

type Wanted = Map<PropertyKey, Reads[]>;

const takesThis = new WeakMap<Function, boolean>();

export function usesThis(method: unknown): boolean {
  if (typeof method !== 'function') return false;
  if (!takesThis.has(method)) takesThis.set(method, isNative(method) || /\b(this|super|eval)\b/.test(sourceOf(method)));
  return takesThis.get(method)!;
}

/** Undefined if the object is also used whole, or if a key is not known yet. */
function wantedOf(uses: readonly Reads[], { names, values }: Variables): Wanted | undefined {
  const wanted: Wanted = new Map();
  const want = (key: PropertyKey, reads: Reads): void => void wanted.set(key, [...(wanted.get(key) ?? []), reads]);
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

/** False for what does not arrive as a read-only copy, since its members may then be others in the thread. */
function isCopied(sink: Sink, object: object): boolean {
  if (types.isProxy(object)) return true;
  if (object instanceof Named || object instanceof SiteValue || types.isRegExp(object)) return false;
  if (ArrayBuffer.isView(object) && isMarkedToMove(object.buffer)) return false;
  if (sink.isOwner(object) || isShared(object) || originOf(object) || knownAddress(object) !== undefined) return false;
  return typeof object === 'function' || Array.isArray(object) || findBuiltin(object) === undefined;
}

/** Runs none of the program's code. A Proxy counts as a getter. */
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

class Division {
  readonly #sink: Sink;
  readonly #variables: Variables;

  constructor(sink: Sink, variables: Variables) {
    this.#sink = sink;
    this.#variables = variables;
  }

  write(value: unknown, uses: readonly Reads[], path: string): void {
    const sink = this.#sink;
    if (Object(value) !== value) return sink.value(value);
    const object = !types.isProxy(value) && value instanceof Members ? value.read() : (value as object);
    const whole = (): void =>
      sink.isFallingBack ? atPath(path, object, () => sink.value(object)) : sink.value(object);
    const wanted = constantPart(object) ? undefined : wantedOf(uses, this.#variables);
    if (!wanted || !isCopied(sink, object)) return whole();

    let isPlain = typeof object !== 'function';
    let needsModule = false;
    for (const [key, reads] of wanted) {
      const member = lookUp(object, key);
      const needsHolder = typeof object === 'function' || usesThis(member.value);
      if (needsHolder && reads.some(({ isMethod }) => isMethod)) return whole();
      isPlain &&= member.isPlain;
      needsModule ||= typeof member.value === 'function' || typeof member.value === 'symbol';
    }
    if (!sink.isFallingBack) return isPlain ? this.#members(object, wanted, path) : whole();

    const members = (refusal?: Refusal): void => this.#members(object, wanted, path, refusal);
    // A function of the worker's own module would not see the copies of its neighbours, and a symbol has no copy.
    if (isPlain) return needsModule && exportOf(object) ? void (sink.attemptExactly(members) && whole()) : members();
    const refusal = sink.attemptExactly(whole);
    if (!refusal) return;
    if (isLive(object)) throw refusal;
    if (!(exportOf(object) || holdsShared(object)) || sink.attempt(whole)) members(refusal);
  }

  /** With `refusal`, which says why the object cannot go whole, getters run here. */
  #members(object: object, wanted: Wanted, path: string, refusal?: Refusal): void {
    const sink = this.#sink;
    sink.tag(Tag.Extra, Extra.Members);
    sink.word(wanted.size);
    for (const [key, reads] of wanted) {
      sink.value(key);
      let member: unknown;
      try {
        member = Reflect.get(object, key);
      } catch (thrown) {
        writeAbsentField(sink, { thrown }, true);
        continue;
      }
      if (refusal && reads.some(({ isMethod }) => isMethod) && usesThis(member)) throw refusal;
      const step = Array.isArray(object) && /^\d+$/.test(String(key)) ? `[${String(key)}]` : stepTo(key);
      try {
        if (refusal && typeof member === 'boolean' && reads.some(({ steersLoop }) => steersLoop))
          throw new Refusal('a loop waits for this getter, and the thread would have only its present value', SHARE_IT);
        if (sink.isFallingBack && !refusal) noteMember(object, key, member);
        sink.word(FieldFlag.IsEnumerable);
        this.write(member, reads, path + step);
      } catch (error) {
        throw Refusal.under(step, error);
      }
    }
  }
}

/** Writes the value of the captured variable `name`, or as much of it as `reads` needs. */
export function writeMembers(
  sink: Sink,
  name: string,
  value: unknown,
  reads: Reads | undefined,
  variables: Variables,
): void {
  if (reads && (!reads.isWhole || sink.isFallingBack)) new Division(sink, variables).write(value, [reads], name);
  else if (sink.isFallingBack) atPath(name, value, () => sink.value(value));
  else sink.value(value);
}

export function readMembers(source: Source): object {
  const members = {};
  source.fields(members);
  return Object.freeze(members);
}
