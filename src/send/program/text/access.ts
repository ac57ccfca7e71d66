/** What one use of a name does to the value behind it. */
import type { CallExpression, MemberExpression, Node } from 'estree';
import { ARRAY_MUTATORS } from '../../codec/read-only.js';
import { nameOf, type Tree } from './syntax.js';

/** A step of a path whose key is computed. */
export const ANY_KEY = '*';

/** The methods that change an array, a typed array, a `Map` or a `Set`. */
export const MUTATOR = new RegExp(`^(${ARRAY_MUTATORS.join('|')}|set|add|delete|clear)$`);

/** The names that libraries give to the functions that configure them. */
export const SETTER =
  /^(use|extend|mixin|plugin|locale|defaults|setup|config|configure|(set|add|use|define|update|load)[A-Z]\w*|set|(register|unregister|init|initiali[sz]e|install|enable|disable|configure)([A-Z]\w*)?)$/;

const STARTER = /^(connect|open|load|start|reset|seed|warmUp)$/;

export interface Access {
  readonly name: Node;
  /** The members that follow the name. For a call of a method, the method is the last. */
  readonly path: string[];
  /** The expression for each of those. */
  readonly steps: MemberExpression[];
  /** The name with those members. */
  readonly chain: Node;
  /** `merge` is the first argument of `Object.assign` or the like. */
  readonly action: 'read' | 'write' | 'call' | 'merge';
  /** The expression that does it. */
  readonly whole: Node;
}

export function keyOf({ computed, property }: MemberExpression): string {
  return !computed || property.type === 'Literal' ? nameOf(property) : ANY_KEY;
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

/** Whether the node is assigned, updated or deleted, also as the target of a pattern or a loop. */
export function isWritten(node: Node, { parents }: Tree): boolean {
  const parent = parents.get(node);
  switch (parent?.type) {
    case 'AssignmentExpression':
    case 'AssignmentPattern':
    case 'ForInStatement':
    case 'ForOfStatement':
      return parent.left === node;
    case 'Property':
      return parent.value === node && parents.get(parent)?.type === 'ObjectPattern';
    case 'UnaryExpression':
      return parent.operator === 'delete';
    default:
      return parent?.type === 'UpdateExpression' || parent?.type === 'ArrayPattern' || parent?.type === 'RestElement';
  }
}

/** Whether a write is made by an operator, and not as the target of a pattern or a loop. */
export function isByOperator(write: Node): boolean {
  return /^(Assignment|Update|Unary)Expression$/.test(write.type);
}

/** Whether the parent is a member of the node, or has the node's value. */
function continuesChain(parent: Node, node: Node): boolean {
  if (parent.type === 'MemberExpression') return parent.object === node;
  return parent.type === 'SequenceExpression' ? parent.expressions.at(-1) === node : parent.type === 'ChainExpression';
}

function actionOn(chain: Node, tree: Tree): Access['action'] {
  const parent = tree.parents.get(chain);
  if (isWritten(chain, tree)) return 'write';
  if (parent?.type === 'CallExpression' && parent.callee === chain) return 'call';
  return parent && isMerge(parent, chain) ? 'merge' : 'read';
}

export function accessOf(name: Node, tree: Tree): Access {
  const steps: MemberExpression[] = [];
  let chain = name;
  let parent = tree.parents.get(chain);
  while (parent && continuesChain(parent, chain)) {
    if (parent.type === 'MemberExpression') steps.push(parent);
    chain = parent;
    parent = tree.parents.get(chain);
  }
  const action = actionOn(chain, tree);
  return { name, path: steps.map(keyOf), steps, chain, action, whole: action === 'read' ? chain : parent! };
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
