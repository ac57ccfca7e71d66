/** A loop, as the tests that decide when it ends. */
import type { Node } from 'estree';
import { contains, isFunction, walk } from './syntax.js';

/** A loop goes on only while the truth of `test` is `goesOn`. */
export interface Condition {
  readonly test: Node;
  readonly goesOn: boolean;
}

export interface Loop {
  readonly node: Node;
  /** Those that each round comes to. */
  readonly conditions: Condition[];
  /** The loop's own test or, if it has none, the test of each `if` in it that leaves it or something inside it. */
  readonly tests: Node[];
  /** It can also end in a way that the conditions do not describe. */
  hasOtherExit: boolean;
}

export function isLoop(node: Node): boolean {
  return /^(While|DoWhile|For(In|Of)?)Statement$/.test(node.type);
}

/** The parts of a condition, each of which is enough to end the loop. */
export function split({ test, goesOn }: Condition): Condition[] {
  if (test.type === 'UnaryExpression' && test.operator === '!') return split({ test: test.argument, goesOn: !goesOn });
  if (test.type !== 'LogicalExpression' || test.operator !== (goesOn ? '&&' : '||')) return [{ test, goesOn }];
  return [test.left, test.right].flatMap((part) => split({ test: part, goesOn }));
}

/** @param ancestors Those inside the loop's body. */
function leavesLoop(exit: Node, ancestors: Node[]): boolean {
  if (ancestors.some(isFunction)) return false;
  if (exit.type !== 'BreakStatement') return true;
  return !!exit.label || !ancestors.some((outer) => isLoop(outer) || outer.type === 'SwitchStatement');
}

/** Undefined unless the node is a `while`, a `do` or a plain `for`. */
export function loopAt(node: Node): Loop | undefined {
  if (node.type !== 'WhileStatement' && node.type !== 'DoWhileStatement' && node.type !== 'ForStatement')
    return undefined;
  const test = node.test && node.test.type !== 'Literal' ? node.test : undefined;
  const conditions = test ? split({ test, goesOn: true }) : [];
  const loop: Loop = { node, conditions, tests: test ? [test] : [], hasOtherExit: false };
  walk(node.body, (exit, ancestors) => {
    if (!/^((Break|Return|Throw)Statement|YieldExpression)$/.test(exit.type)) return;
    const around = ancestors.filter((outer) => outer.type !== 'BlockStatement');
    const guard = around.at(-1);
    const isGuarded = !test && guard?.type === 'IfStatement';
    if (isGuarded && exit.type !== 'YieldExpression') loop.tests.push(guard.test);
    if (!leavesLoop(exit, ancestors)) return;
    if (isGuarded && around.length === 1)
      conditions.push(...split({ test: guard.test, goesOn: !contains(guard.consequent, exit) }));
    else loop.hasOtherExit = true;
  });
  return loop;
}
