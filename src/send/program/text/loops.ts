/** Whether a name in a function's text decides when a loop ends. */
import type { Node } from 'estree';
import { contains } from './syntax.js';

function exitsLoop(statement: Node | null | undefined): boolean {
  if (statement?.type === 'BlockStatement') return statement.body.some(exitsLoop);
  return ['BreakStatement', 'ReturnStatement', 'ThrowStatement'].includes(statement?.type ?? '');
}

/** Whether the name is in the test of a loop, or in the `if` that leaves a loop with no test. */
export function steersLoop(node: Node, ancestors: Node[]): boolean {
  let guardsExit = false;
  for (const ancestor of ancestors.toReversed()) {
    if (ancestor.type === 'IfStatement') {
      guardsExit ||= contains(ancestor.test, node) && (exitsLoop(ancestor.consequent) || exitsLoop(ancestor.alternate));
    } else if (
      ancestor.type === 'WhileStatement' ||
      ancestor.type === 'DoWhileStatement' ||
      ancestor.type === 'ForStatement'
    ) {
      if (contains(ancestor.test, node) || (guardsExit && (!ancestor.test || ancestor.test.type === 'Literal')))
        return true;
    }
  }
  return false;
}

/** Whether only the truth of the name counts, as in `while (!done && i < n)`. */
export function isTested(ancestors: Node[]): boolean {
  const isLogic = (node: Node): boolean =>
    (node.type === 'UnaryExpression' && node.operator === '!') ||
    (node.type === 'LogicalExpression' && node.operator !== '??');
  return /^(If|While|DoWhile|For)Statement$/.test(ancestors.findLast((node) => !isLogic(node))!.type);
}

/** Whether the function takes nothing and only returns an expression, as `() => running` does. */
export function isAccessor(fn: Node): boolean {
  if (!('params' in fn) || fn.params.length > 0) return false;
  const { body } = fn;
  return body.type !== 'BlockStatement' || (body.body.length === 1 && body.body[0].type === 'ReturnStatement');
}
