/** Which members of an outer variable a function's text reads, so that the rest need not be sent. */
import type { Node, ObjectPattern } from 'estree';
import { steersLoop } from './loops.js';
import { isWritten } from './syntax.js';

/** What a function does with one value. If it is not used whole, nothing can tell it from a copy of these members. */
export class Reads {
  isWhole = false;
  /** It is called as a method, so it gets its holder as `this`. */
  isMethod = false;
  /** It decides when a loop ends. */
  steersLoop = false;
  readonly byKey: Map<string, Reads> = new Map();
  /** By the outer variable that holds the key, as in `rows[i]`. */
  readonly byVariable: Map<string, Reads> = new Map();
}

/** Whether an identifier means a variable from outside the function. */
type IsOuter = (node: Node) => boolean;

function memberOf(reads: Reads, key: Node, isComputed: boolean, isOuter: IsOuter): Reads | undefined {
  const entry = (map: Map<string, Reads>, name: string): Reads =>
    map.get(name) ?? map.set(name, new Reads()).get(name)!;
  if (key.type === 'Literal') return 'regex' in key ? undefined : entry(reads.byKey, String(key.value));
  if (key.type !== 'Identifier') return undefined;
  if (!isComputed) return entry(reads.byKey, key.name);
  return isOuter(key) ? entry(reads.byVariable, key.name) : undefined;
}

/** `around` has the node's ancestors, the nearest first. */
function isTarget(node: Node, [parent, ...around]: Node[]): boolean {
  if (parent.type === 'ChainExpression') return isTarget(parent, around);
  if (parent.type === 'Property') return parent.value === node && around[0].type === 'ObjectPattern';
  if (/^(ForIn|ForOf)Statement$|^AssignmentPattern$/.test(parent.type)) return (parent as { left: Node }).left === node;
  return parent.type === 'ArrayPattern' || parent.type === 'RestElement' || isWritten(node, parent);
}

/** Whether any object would do in the node's place, as in `if (user)` and `user && user.name`. */
function isOnlyTested(node: Node, [parent, ...around]: Node[], isOuter: IsOuter): boolean {
  if (parent.type === 'UnaryExpression') return parent.operator === '!';
  if (parent.type === 'LogicalExpression')
    return (parent.operator === '&&' && parent.left === node) || isOnlyTested(parent, around, isOuter);
  if (parent.type === 'BinaryExpression' && /^[!=]==?$/.test(parent.operator) && parent.left === node) {
    const { right } = parent;
    if (right.type === 'Literal') return right.raw === 'null';
    return right.type === 'Identifier' && right.name === 'undefined' && isOuter(right);
  }
  return parent.type !== 'SwitchCase' && 'test' in parent && parent.test === node;
}

function notePattern(reads: Reads, pattern: ObjectPattern, isOuter: IsOuter): void {
  for (const part of pattern.properties) {
    const member = part.type === 'Property' && memberOf(reads, part.key, part.computed, isOuter);
    if (!member) reads.isWhole = true;
    else if (part.value.type === 'ObjectPattern') notePattern(member, part.value, isOuter);
    else member.isWhole = true;
  }
}

/** Notes one use of a value. `around` has the node's ancestors, the nearest first. */
export function noteReads(reads: Reads, node: Node, around: Node[], isOuter: IsOuter): void {
  const [parent, ...rest] = around;
  if (parent.type === 'ChainExpression') return noteReads(reads, parent, rest, isOuter);
  if (parent.type === 'MemberExpression' && parent.object === node && !isTarget(parent, rest)) {
    const member = memberOf(reads, parent.property, parent.computed, isOuter);
    if (member) return noteReads(member, parent, rest, isOuter);
  }
  if (parent.type === 'VariableDeclarator' && parent.init === node && parent.id.type === 'ObjectPattern')
    return notePattern(reads, parent.id, isOuter);
  reads.steersLoop ||= steersLoop(node, around.toReversed());
  if (isOnlyTested(node, around, isOuter)) return;
  reads.isWhole = true;
  reads.isMethod ||=
    (parent.type === 'CallExpression' && parent.callee === node) ||
    (parent.type === 'TaggedTemplateExpression' && parent.tag === node);
}
