/** State that an instance's fields do not show, and that a copy of them would lack. */
import type { Node } from 'estree';
import { types } from 'node:util';
import { intern } from '../../core/memory/text.js';
import { planFor } from '../closure/plan.js';
import { warnOfHollow } from '../codec/guards.js';
import { chainOf, classOf } from '../codec/kinds.js';
import type { Sink } from '../codec/sink.js';
import { FieldFlag } from '../codec/wire.js';
import { stepTo, unlessRefused } from '../common/refusal.js';
import { isNative, sourceOf } from '../common/source.js';
import { hasInspector, lookInside } from '../program/engine/inspector.js';
import { treeOf } from '../program/text/function-tree.js';
import { choose, isLenient, type Way } from './ways.js';

/** How many of the functions that a class names are searched for the table that holds its state. */
const MOST_HELPERS = 32;

const STATE_OUTSIDE =
  "An instance is sent without the state that a WeakMap or WeakSet of its class's module holds for it";

interface Verdict {
  readonly isHollow: boolean;
  readonly isImported: boolean;
}

const memberLists = new WeakMap<object, { links: object[]; count: number; address: number }>();
const verdicts = new WeakMap<Function, Verdict>();

/** The prototype, and those above it that are not the language's. */
function linksOf(prototype: object): object[] {
  return chainOf(prototype).filter((link) => link === prototype || isScripted(classOf(link)));
}

/** The address of the list of a prototype's names, inherited ones too. A package may add some as it is used, which the receiver then lacks. */
export function memberNamesOf(prototype: object): number {
  const links = memberLists.get(prototype)?.links ?? linksOf(prototype);
  const names = links.flatMap((link) => Object.getOwnPropertyNames(link));
  if (memberLists.get(prototype)?.count !== names.length)
    memberLists.set(prototype, { links, count: names.length, address: intern(JSON.stringify(names)) });
  return memberLists.get(prototype)!.address;
}

/** The outer variables that a function can see, with their values. */
function variablesOf(fn: Function): [string, unknown][] {
  const scopes = lookInside(fn).scopes.filter(({ description }) => description !== 'Global');
  const fields = scopes.flatMap(({ object }) => Object.entries(Object.getOwnPropertyDescriptors(object)));
  return fields.map(([name, { value }]) => [name, value]);
}

function wordsIn(text: string): Set<string> {
  return new Set(text.match(/[\w$]+/g));
}

/** The text that runs when an instance is made. A table that only methods fill is a cache. */
function constructionOf(type: Function): string {
  const tree = treeOf(sourceOf(type));
  if (tree?.root.type !== 'ClassExpression') return sourceOf(type);
  const isMethod = (member: Node): boolean => member.type === 'MethodDefinition' && member.kind !== 'constructor';
  const members = tree.root.body.body.filter((member) => !isMethod(member));
  return members.map(({ range }) => tree.text.slice(...range!)).join();
}

function isScripted(value: unknown): value is Function {
  return typeof value === 'function' && !types.isProxy(value) && !isNative(value);
}

/**
 * Whether a weak table that the constructor names, itself or through its helpers, holds the instance. For one that the
 * constructor leaves with no fields, any table that they can see will do.
 */
function hasStateOutside(type: Function, instance: object): boolean {
  const holds = (value: unknown): boolean =>
    types.isWeakMap(value)
      ? WeakMap.prototype.has.call(value, instance)
      : types.isWeakSet(value) && WeakSet.prototype.has.call(value, instance);
  const hasFields = Object.keys(instance).length > 0;
  // Most classes see no such table, and are spared the search.
  if (hasFields && !variablesOf(type).some(([, value]) => holds(value))) return false;
  const construction = constructionOf(type);
  const isEmptied = !hasFields && /\bthis\b/.test(construction);
  const functions = new Set([type]);
  for (const fn of functions) {
    const words = wordsIn(fn === type ? construction : sourceOf(fn));
    for (const [name, value] of variablesOf(fn)) {
      if (isEmptied && holds(value)) return true;
      if (!words.has(name)) continue;
      const isModule = typeof value === 'object' && value !== null && !types.isProxy(value);
      const members = isModule
        ? [...words].map((word): unknown => Object.getOwnPropertyDescriptor(value, word)?.value)
        : [];
      if (holds(value) || members.some(holds)) return true;
      for (const part of [value, ...members])
        if (isScripted(part) && functions.size < MOST_HELPERS) functions.add(part);
    }
  }
  return false;
}

/** Whether a thread may import the class. One of the program's that travels by value takes along all that its methods use, or is refused. */
function isImported(type: Function): boolean {
  const plan = unlessRefused(() => planFor(type));
  return plan?.how === 'reference' || plan?.isInner === true;
}

function judge(type: Function, instance: object): Verdict {
  const classes = hasInspector() ? chainOf(type.prototype as object).map(classOf) : [];
  const isHollow = classes.some((each) => isScripted(each) && isImported(each) && hasStateOutside(each, instance));
  return { isHollow, isImported: isImported(type) };
}

export function examineClass(sink: Sink, type: Function, instance: object): number {
  const verdict = verdicts.get(type) ?? judge(type, instance);
  verdicts.set(type, verdict);
  if (verdict.isHollow) sink.warnings.push(() => warnOfHollow(type.name, STATE_OUTSIDE));
  return verdict.isImported ? memberNamesOf(type.prototype as object) : 0;
}

/** What a plain object hides is a note on it, and may be lost. What an instance hides is its state, whose loss is warned of. */
export function writeHiddenField(sink: Sink, object: object, key: PropertyKey, field: PropertyDescriptor): void {
  const type = classOf((Object.getPrototypeOf(object) as object | null) ?? Object.prototype);
  const isInstance = type !== undefined && !isNative(type);
  // A copy of an instance that lacks state is not exact, and an import may do better.
  if (isInstance ? !isLenient(sink) : sink.detour === undefined) return sink.field(field);
  const leave: Way = (out, refusal) => {
    out.word(FieldFlag.IsLeftOut);
    out.string(isInstance ? type.name : '');
    out.string(isInstance ? `An instance came without a hidden field. ${refusal!.explain(`this${stepTo(key)}`)}` : '');
  };
  choose(sink, [(out) => out.field(field), leave]);
}
