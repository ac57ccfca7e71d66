/** What one use of a name does to the value behind it. */
import type { CallExpression, MemberExpression, Node } from 'estree';
import type { Tree } from './function-tree.js';
import { isWritten } from './syntax.js';

/** A step of a path whose key is computed. */
export const ANY_KEY = '*';

/** The methods that change an array, a typed array, a `Map` or a `Set`. */
export const MUTATOR = /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin|set|add|delete|clear)$/;

/** The names that libraries give to the functions that configure them. */
export const SETTER =
  /^(use|extend|mixin|plugin|locale|defaults|setup|config|configure|(set|add|use|define|update|load)[A-Z]\w*|set|(register|unregister|init|initiali[sz]e|install|enable|disable|configure)([A-Z]\w*)?)$/;

const STARTER = /^(connect|open|load|start|reset|seed|warmUp)$/;

export interface Access {
  /** The members that follow the name. For a call of a method, the method is the last. */
  readonly path: string[];
  /** The name with those members. */
  readonly chain: Node;
  /** `merge` is the first argument of `Object.assign` or the like. */
  readonly action: 'read' | 'write' | 'call' | 'merge';
  /** The expression that does it. */
  readonly whole: Node;
}

export function keyOf({ computed, property }: MemberExpression): string {
  if (property.type === 'PrivateIdentifier') return `#${property.name}`;
  if (!computed) return (property as { name: string }).name;
  return property.type === 'Literal' ? String(property.value) : ANY_KEY;
}

/** The name of the function or method that is called, also in the `(0, module.name)()` that compilers write. */
export function calleeName({ callee }: CallExpression): string {
  const target = callee.type === 'SequenceExpression' ? callee.expressions.at(-1)! : callee;
  return target.type === 'MemberExpression' ? keyOf(target) : target.type === 'Identifier' ? target.name : '';
}

function isMerge(call: Node, target: Node): boolean {
  if (call.type !== 'CallExpression' || call.arguments[0] !== target) return false;
  const holder = call.callee.type === 'MemberExpression' && (call.callee.object as { name?: string }).name;
  return (holder === 'Object' || holder === 'Reflect') && /^(assign|set|(define|delete)Propert)/.test(calleeName(call));
}

function isPatternTarget(node: Node, parent: Node, { parents }: Tree): boolean {
  if (parent.type === 'Property') return parent.value === node && parents.get(parent)?.type === 'ObjectPattern';
  return parent.type === 'ArrayPattern' || (parent.type === 'AssignmentPattern' && parent.left === node);
}

export function accessOf(name: Node, tree: Tree): Access {
  const path: string[] = [];
  let chain = name;
  let parent = tree.parents.get(chain);
  for (; parent; chain = parent, parent = tree.parents.get(chain)) {
    if (parent.type === 'MemberExpression' && parent.object === chain) path.push(keyOf(parent));
    else if (
      parent.type === 'SequenceExpression' ? parent.expressions.at(-1) !== chain : parent.type !== 'ChainExpression'
    )
      break;
  }
  if (!parent) return { path, chain, action: 'read', whole: chain };
  if (isWritten(chain, parent) || isPatternTarget(chain, parent, tree))
    return { path, chain, action: 'write', whole: parent };
  if (parent.type === 'CallExpression' && parent.callee === chain)
    return { path, chain, action: 'call', whole: parent };
  return isMerge(parent, chain)
    ? { path, chain, action: 'merge', whole: parent }
    : { path, chain, action: 'read', whole: chain };
}

/** Whether it assigns, or calls a method whose name says that it changes something. */
export function looksLikeChange({ action, path }: Access): boolean {
  if (action !== 'call') return action !== 'read';
  return path.length > 0 && [MUTATOR, SETTER, STARTER].some((names) => names.test(path.at(-1)!));
}

/** Whether nothing takes the value of the expression. */
export function isDiscarded(node: Node, tree: Tree): boolean {
  const parent = tree.parents.get(node);
  switch (parent?.type) {
    case 'ExpressionStatement':
      return true;
    case 'UnaryExpression':
      return parent.operator === 'void';
    case 'ForStatement':
      return parent.test !== node;
    case 'SequenceExpression':
      return parent.expressions.at(-1) !== node || isDiscarded(parent, tree);
    case 'LogicalExpression':
      return parent.right === node && isDiscarded(parent, tree);
    case 'AwaitExpression':
    case 'ChainExpression':
      return isDiscarded(parent, tree);
    case 'ArrowFunctionExpression': {
      const call = tree.parents.get(parent);
      return call?.type === 'CallExpression' && calleeName(call) === 'forEach';
    }
    default:
      return false;
  }
}
