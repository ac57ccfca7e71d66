/** Compares a copy that has arrived with this thread's own value of the same name. It runs none of the program's code. */
import { types } from 'node:util';
import { isShared, scopeOf } from '../closure/captures.js';
import { receivedPlan } from '../closure/plan.js';
import { classOf } from '../codec/kinds.js';
import { hooksFor } from '../common/sendables.js';
import { sourceOf } from '../common/source.js';
import { lookInside } from '../program/engine/inspector.js';
import { dataAt, isObject } from '../program/engine/loaded.js';

/** A variable, or the compared value itself, with the member of it under which the two sides differ. */
export interface Difference {
  readonly variable: string;
  readonly own: unknown;
  /** Undefined if that may be any. */
  readonly key: string | undefined;
}

/** How much of a value its copy has. */
export const enum Part {
  Whole,
  /** Perhaps only the members that a function reads. */
  SomeMembers,
}

interface Subject {
  readonly copy: unknown;
  readonly own: unknown;
  readonly variable: string;
  readonly part: Part;
}

interface Bounds {
  readonly mostParts?: number;
  /** Whether to compare the data in a variable that a function captures. */
  readonly isWanted?: (variable: string, own: unknown) => boolean;
}

interface Pair {
  readonly copy: unknown;
  readonly own: unknown;
  readonly part: Part;
  /** What to report if they differ. */
  readonly where: Difference;
}

const isEnumerable = (object: object, key: PropertyKey): boolean =>
  Object.prototype.propertyIsEnumerable.call(object, key);

/** What a `Map`, a `Set`, a `Date` or a `RegExp` holds outside its fields. */
export function contentsOf(object: object): unknown[] | undefined {
  if (types.isMap(object)) return [...Map.prototype.keys.call(object), ...Map.prototype.values.call(object)];
  if (types.isSet(object)) return [...Set.prototype.values.call(object)];
  if (types.isDate(object)) return [Date.prototype.getTime.call(object)];
  return types.isRegExp(object) ? [object.source, object.flags] : undefined;
}

function sizeOf(object: object): number {
  if (Array.isArray(object)) return object.length;
  if (types.isMap(object)) return Reflect.get(Map.prototype, 'size', object);
  return types.isSet(object) ? Reflect.get(Set.prototype, 'size', object) : Object.keys(object).length;
}

/** Whether it may have state that neither its fields nor `contentsOf` show. */
function isOpaque(object: object): boolean {
  if (types.isProxy(object) || isShared(object)) return true;
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === null || prototype === Object.prototype || typeof object === 'function') return false;
  const isKnown = Array.isArray(object) || types.isMap(object) || types.isSet(object);
  const isPlatform = !isKnown && typeof dataAt(prototype, Symbol.toStringTag as never) === 'string';
  return hooksFor(prototype) !== undefined || isPlatform || ArrayBuffer.isView(object);
}

export class Comparison {
  /** One for each member of each variable that differs. */
  readonly differences: Difference[] = [];
  /** Some part could not be compared. */
  isPartial = false;
  /** This thread's own object for each object of the copy. */
  readonly owns = new Map<object, object>();
  readonly #pending: Pair[] = [];
  readonly #reported = new Set<Difference>();
  readonly #isWanted: (variable: string, own: unknown) => boolean;
  /** How many more parts it may look at. */
  #room: number;

  constructor({ copy, own, variable, part }: Subject, { mostParts = Infinity, isWanted = () => true }: Bounds) {
    this.#isWanted = isWanted;
    this.#room = mostParts;
    this.#pending.push({ copy, own, part, where: { variable, own, key: undefined } });
    while (this.#pending.length > 0 && !this.isTooLarge) this.#compare(this.#pending.pop()!);
  }

  get isTooLarge(): boolean {
    return this.#room < 0;
  }

  get isSame(): boolean {
    return !this.isPartial && !this.isTooLarge && this.differences.length === 0;
  }

  #report(where: Difference): void {
    if (!this.#reported.has(where)) this.differences.push(where);
    this.#reported.add(where);
  }

  #compare(pair: Pair): void {
    const { copy, own, where } = pair;
    if (Object.is(copy, own) || this.#reported.has(where)) return;
    if (!isObject(copy) || !isObject(own)) return this.#report(where);
    if (this.owns.has(copy)) return;
    this.owns.set(copy, own);
    if (isOpaque(own) || isOpaque(copy)) this.isPartial = true;
    else if (typeof copy === 'function') this.#compareFunctions(copy, own, pair);
    else this.#compareObjects(copy, own, pair);
  }

  #compareFunctions(copy: Function, own: object, pair: Pair): void {
    const plan = receivedPlan(copy);
    // The text of a class that travels by value lacks what has run already.
    const isSameText = typeof own === 'function' && sourceOf(own).length === sourceOf(copy).length;
    if (!plan || !isSameText || (plan.code.shape !== 'class' && sourceOf(own) !== sourceOf(copy))) {
      this.isPartial = true;
      return;
    }
    const { names } = plan.code;
    const insides = names.length > 0 ? lookInside(own) : undefined;
    plan.read().forEach((value, i) => {
      const variable = names[i];
      const scope = scopeOf(variable, insides!);
      const held = scope && dataAt(scope.object, variable);
      if (!scope || (typeof held !== 'function' && !this.#isWanted(variable, held))) return;
      this.#pending.push({
        copy: value,
        own: held,
        part: Part.SomeMembers,
        where: { variable, own: held, key: undefined },
      });
    });
    for (const key of Object.keys(copy)) this.#compareField(copy, own, key, pair);
  }

  #compareObjects(copy: object, own: object, pair: Pair): void {
    const { part, where } = pair;
    this.#room -= 1 + sizeOf(copy);
    if (this.isTooLarge) return;
    const [ofCopy, ofOwn] = [copy, own].map((object) => Object.getPrototypeOf(object) as object | null);
    const mayLackMembers = part === Part.SomeMembers && ofCopy === Object.prototype;
    if (!mayLackMembers) {
      const [copied, held] = [contentsOf(copy) ?? [], contentsOf(own) ?? []];
      if (copied.length !== held.length) return this.#report(where);
      copied.forEach((item, i) => this.#pending.push({ ...pair, copy: item, own: held[i] }));
      const [type, ownType] = [ofCopy, ofOwn].map((prototype) => prototype && (classOf(prototype) ?? prototype));
      this.#pending.push({ ...pair, copy: type, own: ownType });
    }
    for (const key of Reflect.ownKeys(copy)) {
      // A read-only copy has hidden members of its own.
      if (isEnumerable(copy, key) || Object.hasOwn(own, key)) this.#compareField(copy, own, key, pair);
    }
    if (mayLackMembers) return;
    for (const key of Object.keys(own)) if (!Object.hasOwn(copy, key)) this.#report(this.#under(pair, key));
  }

  /** The members of a variable's own value are told apart, unless it is a list. */
  #under({ own, where }: Pair, key: PropertyKey): Difference {
    return own === where.own && where.key === undefined && !Array.isArray(own) ? { ...where, key: String(key) } : where;
  }

  #compareField(copy: object, own: object, key: PropertyKey, pair: Pair): void {
    // Each thread has come to the making of an error by other calls.
    if (key === 'stack' && own instanceof Error) return;
    const copied = Object.getOwnPropertyDescriptor(copy, key)!;
    const held = Object.getOwnPropertyDescriptor(own, key);
    const isData = 'value' in copied;
    if (isData && held && 'value' in held && Object.is(copied.value, held.value)) return;
    const next = { part: pair.part, where: this.#under(pair, key) };
    // A field that was left behind is an accessor, and a getter's result may have been sent in its place.
    if (held ? isData !== 'value' in held : key in own) this.isPartial = true;
    else if (!held && pair.part === Part.Whole) this.#report(next.where);
    else if (isData) this.#pending.push({ ...next, copy: copied.value, own: held?.value });
    else this.#pending.push({ ...next, copy: copied.get, own: held?.get });
  }
}
