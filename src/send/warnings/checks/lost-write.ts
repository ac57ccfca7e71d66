/** `TREADLE_LOST_WRITE`: a function that only fills or changes a copied argument, of which nothing comes back. */
import type { Node } from 'estree';
import { types } from 'node:util';
import {
  type Access,
  accessOf,
  ancestorsOf,
  ANY_KEY,
  calleeName,
  contains,
  isDiscarded,
  isFunction,
  isNative,
  MUTATOR,
  walk,
  warn,
} from '../toolkit.js';
import { Callee, fieldOf, isCopied, isObject, type Subject, valueAt } from './callee.js';

/** One use of an argument, or of a variable that holds a part of it. */
interface Use extends Access {
  /** The value of the name. */
  readonly root: unknown;
}

const PURE_GLOBAL =
  /^(Math|Number|String|Boolean|BigInt|JSON|Date|Array|Map|Set|parse(Int|Float)|is(NaN|Finite)|undefined|Infinity|NaN)$/;

/** The pattern that takes each item of, or gives another name to, what is read. */
function aliasOf({ action, chain, whole, path }: Access, callee: Callee): [Node, string[]] | undefined {
  const parent = callee.tree.parents.get(chain);
  if (action === 'call' && whole.type === 'CallExpression' && calleeName(whole) === 'forEach') {
    const [each] = whole.arguments;
    return isFunction(each) && each.params.length < 3 ? [each, [...path.slice(0, -1), ANY_KEY]] : undefined;
  }
  if (parent?.type === 'ForOfStatement' && parent.right === chain) return [parent.left, [...path, ANY_KEY]];
  return parent?.type === 'VariableDeclarator' && parent.id.type === 'Identifier' ? [parent, path] : undefined;
}

/** The accesses of the variable that stands for what `access` reads, if nothing else is ever put in that. */
function aliasUses(access: Access, root: unknown, callee: Callee): Use[] | undefined {
  const { tree } = callee;
  const [declaration, path] = aliasOf(access, callee) ?? [];
  const value = path && valueAt(root, path);
  const [variable] = declaration && isObject(value) ? tree.scopes.getDeclaredVariables(declaration) : [];
  const holder = variable && tree.parents.get(variable.identifiers[0] as Node)!;
  if (!holder || !(holder.type === 'VariableDeclarator' || isFunction(holder))) return undefined;
  const references = variable.references.filter((each) => !each.init);
  if (references.some((each) => each.isWrite())) return undefined;
  const accesses = references.map(({ identifier }) => accessOf(identifier as Node, tree));
  return usesOf(accesses, value, callee);
}

function usesOf(accesses: readonly Access[], root: unknown, callee: Callee): Use[] {
  return accesses.flatMap((access) => aliasUses(access, root, callee) ?? { ...access, root });
}

function changesOnlyItself(method: unknown, value: unknown): boolean {
  const inner = Callee.of(method, { isImported: true, self: { kind: 'argument', value } });
  const self = inner?.subjects.find(({ name }) => name === 'this');
  return !!self && !hasOutlet(inner!) && usesOf(self.uses, value, inner!).some((use) => writesDirectly(use, inner!));
}

/** Whether the value is handed to a helper that does nothing but change it. */
function goesToWriter({ chain, root, path }: Use, callee: Callee): boolean {
  const call = callee.tree.parents.get(chain);
  if (call?.type !== 'CallExpression' || call.arguments.some(({ type }) => type === 'SpreadElement')) return false;
  const value = valueAt(root, path);
  const args = call.arguments.map((given) => (given === chain ? value : undefined));
  const helper = isCopied(value) && Callee.of(callee.subjectOf(call.callee as Node)?.value, { isImported: true, args });
  if (!helper || usesArguments(helper)) return false;
  const subject = helper.subjects.find((each) => each.kind === 'argument' && each.value === value);
  const uses = subject ? usesOf(subject.uses, value, helper) : [];
  const writes = uses.filter((use) => writesDirectly(use, helper));
  return writes.length > 0 && isOnlyWritten(uses, writes, helper);
}

function writesDirectly(use: Use, callee: Callee): boolean {
  const { action, path, whole, root } = use;
  if (action === 'read') return false;
  const holder = valueAt(root, action === 'merge' ? path : path.slice(0, -1));
  if (!isCopied(holder) || (action !== 'merge' && path.length === 0)) return false;
  const isUnused = isDiscarded(whole, callee.tree);
  if (action === 'merge') return isUnused;
  const key = path.at(-1)!;
  const field = fieldOf(holder, key);
  if (action === 'write') return !field?.set && (isUnused || whole.type === 'ArrayPattern');
  if (typeof field?.value !== 'function') return false;
  if ((ArrayBuffer.isView(holder) || types.isDate(holder)) && /^(write|swap\d|set[A-Z])/.test(key)) return isUnused;
  if (!isNative(field.value as Function)) return false;
  // These give back nothing of the content.
  return MUTATOR.test(key) && (isUnused || /^(push|unshift|clear)$/.test(key));
}

/** Whether it writes, by itself or through a helper or a method of the program's. */
function isWrite(use: Use, callee: Callee): boolean {
  const { action, path, root } = use;
  if (action === 'read') return goesToWriter(use, callee);
  if (writesDirectly(use, callee)) return true;
  return (
    action === 'call' && path.length > 0 && changesOnlyItself(valueAt(root, path), valueAt(root, path.slice(0, -1)))
  );
}

/** Whether a read serves only to work out the writes. */
function servesWrites(use: Use, writes: Use[], callee: Callee): boolean {
  const ancestors = ancestorsOf(use.chain, callee.tree);
  const isWhole = use.action === 'read' && isObject(valueAt(use.root, use.path));
  if (writes.some(({ whole }) => contains(whole, use.chain)))
    return !isWhole || !/^(Call|New)Expression$/.test(ancestors[0].type);
  const isBound = ancestors.some((outer) => outer.type === 'ForStatement' && contains(outer.test, use.chain));
  return isBound && use.path.at(-1) === 'length';
}

function isOnlyWritten(uses: Use[], writes: Use[], callee: Callee): boolean {
  return uses.every((use) => writes.includes(use) || servesWrites(use, writes, callee));
}

function usesArguments({ tree }: Callee): boolean {
  return /\barguments\b/.test(tree.text);
}

/** Whether anything that the function works out can leave it, other than through its arguments. */
function hasOutlet(callee: Callee): boolean {
  const { root, outer } = callee.tree;
  let hasOne = !isFunction(root) || root.generator || root.body.type !== 'BlockStatement';
  walk(root, (node, ancestors) => {
    const isResult = node.type === 'ReturnStatement' && node.argument && ancestors.findLast(isFunction) === root;
    const isUnknown = /^(Throw|Import|Await|Super)/.test(node.type) || node.type === 'ThisExpression';
    if (isResult || (isUnknown && !callee.subjectOf(node))) hasOne = true;
  });
  const isInert = (value: unknown): boolean => Object(value) !== value;
  return (
    hasOne ||
    [...outer].some(([name, [{ name: use }]]) =>
      callee.subjectOf(use) ? !isInert(callee.subjectOf(use)!.value) : !PURE_GLOBAL.test(name),
    )
  );
}

/** Whether the value is data through and through, as far as the first few items of each part show. */
function isData(value: unknown, depth: number = 0): boolean {
  if (Object(value) !== value) return true;
  if (depth > 4 || !isCopied(value)) return false;
  if (ArrayBuffer.isView(value)) return true;
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  const keys = Array.isArray(value) ? ['0', '1'] : Object.keys(value).slice(0, 32);
  return isPlain && keys.every((key) => !fieldOf(value, key)?.get && isData(valueAt(value, [key]), depth + 1));
}

function lostWriteTo({ uses: accesses, value }: Subject, callee: Callee): Use | undefined {
  const uses = usesOf(accesses, value, callee);
  const writes = uses.filter((use) => isWrite(use, callee));
  if (writes.length === 0) return undefined;
  return isOnlyWritten(uses, writes, callee) || (!hasOutlet(callee) && callee.call.args!.every((each) => isData(each)))
    ? writes[0]
    : undefined;
}

export const MAY_WRITE = /[^=!<>]=[^=>]|\+\+|--|delete|[\w$]\s*\(/;

export function checkWrites(callee: Callee): void {
  if (usesArguments(callee)) return;
  for (const subject of callee.subjects) {
    const isArgument = subject.kind === 'argument' && isObject(subject.value);
    // Under another name, the same object may well come back.
    const hasTwin = callee.call.args!.filter((each) => each === subject.value).length > 1;
    const write = isArgument && !hasTwin ? lostWriteTo(subject, callee) : undefined;
    if (!write) continue;
    warn(
      'TREADLE_LOST_WRITE',
      callee.placeOf(write.whole),
      `This changes the argument \`${subject.name}\`, which is a copy in the thread, and ` +
        (callee.call.isSetUp
          ? 'so sets nothing up there. Import the object, and change it by its own name.'
          : "nothing of it comes back: the caller's value stays as it is. " +
            'Return the new value, or pass a sharedArray, a Queue or a Shared.'),
    );
  }
}
