/** The value of an expression that nothing in the thread can change, since it reads only copies. */
import type { CallExpression, MemberExpression, Node } from 'estree';
import {
  ancestorsOf,
  ANY_KEY,
  contains,
  isFunction,
  isNative,
  keyOf,
  looksLikeChange,
  returnedBy,
} from '../toolkit.js';
import { type Call, Callee, fieldOf, isCopied, isObject, type Subject, valueAt } from './callee.js';

/** One thing that is read, such as `state.running`. */
export interface Reading {
  readonly subject: Subject;
  readonly path: readonly string[];
  readonly value: unknown;
}

export interface Fixed {
  readonly value: unknown;
  readonly readings: readonly Reading[];
}

const LOOKUP = /^(has|get|includes|at)$/;
const MAX_DEPTH = 3;

const OPERATORS: Record<string, ((a: number, b: number) => unknown) | undefined> = {
  '===': (a, b) => a === b,
  '!==': (a, b) => a !== b,
  '==': (a, b) => a == b,
  '!=': (a, b) => a != b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
  '&&': (a, b) => a && b,
  '||': (a, b) => a || b,
  '??': (a, b) => a ?? b,
};

/** What a call of the function gives, if it does nothing but return an expression. */
export function resultExpression(fn: Node): Node | undefined {
  return isFunction(fn) && fn.async ? undefined : returnedBy(fn);
}

function resultOf(fn: unknown, call: Call, depth: number): Fixed | undefined {
  const callee = depth < MAX_DEPTH ? Callee.of(fn, call) : undefined;
  const returned = callee && resultExpression(callee.tree.root);
  return returned && fixedValue(returned, callee, depth + 1);
}

function step({ readings }: Fixed, key: string, value: unknown): Fixed {
  const [{ subject, path }, ...others] = readings;
  return { value, readings: [{ subject, path: [...path, key], value }, ...others] };
}

function throughMember(holder: Fixed, fn: unknown, depth: number): Fixed | undefined {
  const { subject, path } = holder.readings[0];
  const result = resultOf(fn, { isImported: true, self: { kind: subject.kind, value: holder.value } }, depth);
  if (!result?.readings.every((reading) => reading.subject.name === 'this')) return undefined;
  return { ...result, readings: result.readings.map((own) => ({ ...own, subject, path: [...path, ...own.path] })) };
}

function member(node: MemberExpression, callee: Callee, depth: number): Fixed | undefined {
  const holder = fixedValue(node.object as Node, callee, depth);
  const named = keyOf(node) === ANY_KEY ? fixedValue(node.property as Node, callee, depth) : { value: keyOf(node) };
  if (!holder?.readings.length || !isCopied(holder.value) || !named || isObject(named.value)) return undefined;
  const key = String(named.value);
  if (key.startsWith('#')) return undefined;
  const field = fieldOf(holder.value, key);
  if (!field?.get) return step(holder, key, field?.value);
  const isSize = isNative(field.get) && /^(size|length)$/.test(key);
  return isSize ? step(holder, key, holder.value[key]) : throughMember(holder, field.get, depth);
}

function call(node: CallExpression, callee: Callee, depth: number): Fixed | undefined {
  if (node.callee.type !== 'MemberExpression') {
    const helper = callee.subjectOf(node.callee as Node)?.value;
    // A helper of another file would read that file's own variables.
    const isBeside = Callee.of(helper, { isImported: true })?.place.script === callee.place.script;
    return isBeside ? resultOf(helper, { isImported: callee.call.isImported }, depth) : undefined;
  }
  const holder = fixedValue(node.callee.object as Node, callee, depth);
  if (!holder?.readings.length || !isCopied(holder.value)) return undefined;
  const key = keyOf(node.callee);
  const method: unknown = fieldOf(holder.value, key)?.value;
  if (typeof method !== 'function') return undefined;
  if (!isNative(method)) return throughMember(holder, method, depth);
  const given = node.arguments.length === 1 ? fixedValue(node.arguments[0], callee, depth) : undefined;
  return given && LOOKUP.test(key) ? step(holder, 'size', method.call(holder.value, given.value)) : undefined;
}

export function fixedValue(node: Node, callee: Callee, depth: number = 0): Fixed | undefined {
  switch (node.type) {
    case 'Literal':
      return { value: node.value, readings: [] };
    case 'Identifier':
    case 'ThisExpression': {
      const subject = callee.subjectOf(node);
      if (subject) return { value: subject.value, readings: [{ subject, path: [], value: subject.value }] };
      return callee.textOf(node) === 'undefined' ? { value: undefined, readings: [] } : undefined;
    }
    case 'ChainExpression':
      return fixedValue(node.expression, callee, depth);
    case 'UnaryExpression': {
      const operand = node.operator === '!' ? fixedValue(node.argument, callee, depth) : undefined;
      return operand && { ...operand, value: !operand.value };
    }
    case 'BinaryExpression':
    case 'LogicalExpression': {
      const [a, b] = [node.left, node.right].map((side) => fixedValue(side as Node, callee, depth));
      const operate = OPERATORS[node.operator];
      // Comparing an object could run its `valueOf`.
      const isSafe =
        /^([!=]==|[&|?]{2})$/.test(node.operator) || b?.value === null || ![a?.value, b?.value].some(isObject);
      if (!a || !b || !operate || !isSafe) return undefined;
      return { value: operate(a.value as number, b.value as number), readings: [...a.readings, ...b.readings] };
    }
    case 'MemberExpression':
      return member(node, callee, depth);
    case 'CallExpression':
      return call(node, callee, depth);
    default:
      return undefined;
  }
}

/**
 * Whether the function itself may change what a loop reads. Where it changes a captured copy, it gets an error.
 * @param unreached Code that does not run until that has changed.
 */
export function mayChange(
  { subject, path: read }: Reading,
  loop: Node,
  callee: Callee,
  unreached: readonly Node[] = [],
): boolean {
  return subject.uses.some((access) => {
    const use = access.name;
    if (!callee.subjectOf(use) || unreached.some((node) => contains(node, use))) return false;
    const comesLater =
      use.range![0] >= loop.range![1] && contains(ancestorsOf(use, callee.tree).find(isFunction), loop);
    if (comesLater) return false;
    const holder = access.action === 'call' || access.action === 'write' ? access.path.slice(0, -1) : access.path;
    if (!holder.every((key, i) => i < read.length && (key === ANY_KEY || key === read[i]))) return false;
    const [key, next] = [access.path.at(-1), read[holder.length]];
    if (access.action === 'write') return key === next || key === ANY_KEY || next === 'length';
    if (subject.kind === 'captured') return looksLikeChange(access);
    if (access.action !== 'call') return isObject(valueAt(subject.value, holder)) && holder.length < read.length;
    const method = valueAt(subject.value, access.path);
    if (typeof method !== 'function' || isNative(method)) return !LOOKUP.test(key ?? '');
    const other = Callee.of(method, { isImported: true });
    const returned = other && resultExpression(other.tree.root);
    return !returned || /\(|\+\+|--|[^=!<>]=[^=]/.test(other.textOf(returned));
  });
}
