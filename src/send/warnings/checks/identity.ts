/** `TREADLE_IDENTITY`: a captured object that is compared by identity, and of which an argument holds a second copy. */
import type { Node } from 'estree';
import { types } from 'node:util';
import type { Comparison } from '../load.js';
import { type Access, ANY_KEY, calleeName, constantPart, namesOf, planFor, warn } from '../toolkit.js';
import { Callee, fieldOf, isCopied } from './callee.js';

const LOOKUP = /^(includes|indexOf|lastIndexOf|has|get)$/;

/** Whether it arrives as two objects if it is both captured and passed. */
function splits(value: unknown): value is object {
  if (!isCopied(value) || constantPart(value) !== undefined) return false;
  return namesOf(value) === undefined || Array.isArray(value) || types.isMap(value) || types.isSet(value);
}

/** Whether an argument's copy has copies of its parts. */
function isEntered(value: unknown): value is object {
  return isCopied(value) && constantPart(value) === undefined;
}

/** What an object holds, without running any code. */
function partsOf(holder: object): Iterable<unknown> {
  if (ArrayBuffer.isView(holder)) return [];
  if (types.isMap(holder)) return [...Map.prototype.keys.call(holder), ...Map.prototype.values.call(holder)];
  if (types.isSet(holder)) return Set.prototype.values.call(holder);
  if (Array.isArray(holder)) return Object.values(holder);
  return Object.values(Object.getOwnPropertyDescriptors(holder)).map(({ value }): unknown => value);
}

/** The values that a path may lead to. It also leads through the statics of a class that is copied. */
function valuesAt(root: unknown, path: readonly string[]): unknown[] {
  const isHolder = (value: unknown): value is object =>
    isCopied(value) || (typeof value === 'function' && !types.isProxy(value) && planFor(value).how === 'value');
  const step = (holder: object, key: string): unknown[] =>
    key === ANY_KEY ? [...partsOf(holder)] : [fieldOf(holder, key)?.value];
  return path.reduce((values, key) => values.filter(isHolder).flatMap((holder) => step(holder, key)), [root]);
}

function keysOf(collection: unknown): unknown[] {
  if (types.isMap(collection)) return [...Map.prototype.keys.call(collection)];
  return Array.isArray(collection) || types.isSet(collection) ? [...partsOf(collection)] : [];
}

function isCapture(node: Node | undefined, callee: Callee): boolean {
  if (node?.type === 'MemberExpression') return isCapture(node.object, callee);
  return node !== undefined && callee.subjectOf(node)?.kind === 'captured';
}

/** What the node is compared with, if it is. */
function otherSideOf(node: Node, { tree }: Callee): Node | undefined {
  const parent = tree.parents.get(node);
  if (parent?.type === 'BinaryExpression' && /^[!=]==?$/.test(parent.operator))
    return parent.left === node ? parent.right : parent.left;
  if (parent?.type === 'SwitchCase') return (tree.parents.get(parent) as { discriminant: Node }).discriminant;
  const isLookup =
    parent?.type === 'CallExpression' && parent.arguments[0] === node && LOOKUP.test(calleeName(parent) ?? '');
  return isLookup && parent.callee.type === 'MemberExpression' ? parent.callee.object : undefined;
}

/** The objects that one use of a captured variable compares with something that is not captured. */
function comparedAt({ action, chain, path, whole }: Access, root: unknown, callee: Callee): unknown[] {
  const isLookup = action === 'call' && whole.type === 'CallExpression' && LOOKUP.test(path.at(-1) ?? '');
  const other = isLookup ? whole.arguments[0] : otherSideOf(chain, callee);
  const isConstant = other?.type === 'Literal' || (other?.type === 'Identifier' && other.name === 'undefined');
  if (other === undefined || isConstant || isCapture(other, callee)) return [];
  return isLookup ? valuesAt(root, path.slice(0, -1)).flatMap(keysOf) : valuesAt(root, path);
}

export function comparisonsIn(fn: Function): Comparison[] {
  const callee = Callee.of(fn, { isImported: false });
  return (callee?.subjects ?? []).flatMap(({ name, value, uses }) =>
    uses.flatMap((use) => {
      const objects = new Set(comparedAt(use, value, callee!).filter(splits));
      return objects.size === 0 ? [] : { fn, name, objects, place: callee!.placeOf(use.whole) };
    }),
  );
}

export function checkPassed(comparisons: readonly Comparison[], args: readonly unknown[]): void {
  const passed = new Set<unknown>(args.filter(isEntered));
  for (const holder of passed) {
    if (typeof holder === 'function') continue;
    for (const part of partsOf(holder as object)) if (typeof part === 'function' || isEntered(part)) passed.add(part);
  }
  for (const { fn, name, objects, place } of comparisons) {
    // A method that captures the argument that holds it gets that very copy.
    if (passed.has(fn) || ![...passed].some((object) => objects.has(object as object))) continue;
    warn(
      'TREADLE_IDENTITY',
      place,
      `This compares by identity an object of the captured variable \`${name}\` that an argument holds too. The thread ` +
        'has two copies of it, which are not the same object. Make it with constant(), or compare by a key.',
    );
  }
}
