/** `TREADLE_STALE_LOOP`: a loop that waits for a copy to change, or for an item to be identical to one. */
import type { Node } from 'estree';
import {
  accessOf,
  ancestorsOf,
  calleeName,
  type Condition,
  isFunction,
  isLoop,
  isOwn,
  isShared,
  type Loop,
  loopAt,
  nodesIn,
  sourceOf,
  split,
  walk,
  warn,
} from '../toolkit.js';
import { Callee, isCopied, isObject, valueAt } from './callee.js';
import { type Fixed, fixedValue, mayChange, type Reading, resultExpression } from './fixed.js';

export const MAY_LOOP = /\b(while|for|waitFor(Async)?)\b/;

/** A loop, or a condition's `waitFor`, which is one. */
function waitAt(node: Node): Loop | undefined {
  if (node.type !== 'CallExpression' || !/^waitFor(Async)?$/.test(calleeName(node))) return loopAt(node);
  const test = node.arguments[0] && resultExpression(node.arguments[0]);
  return test && { node, conditions: split({ test, goesOn: false }), tests: [test], hasOtherExit: false };
}

function rootOf(node: Node): Node {
  return node.type === 'MemberExpression' ? rootOf(node.object as Node) : node;
}

/** A module's own variable can be changed by any code of the program that gets to run. */
function runsOtherCode(loop: Loop, callee: Callee): boolean {
  const calls = nodesIn(loop.node, ({ type }) => /^(Call|New|Await|Yield)Expression$/.test(type));
  return calls.some((call) => {
    if (call.type !== 'CallExpression') return true;
    const target = call.callee.type === 'SequenceExpression' ? call.callee.expressions.at(-1)! : (call.callee as Node);
    const subject = callee.subjectOf(rootOf(target));
    if (!subject) return !/^(console|Math|Atomics)\./.test(callee.textOf(target));
    const { path } = accessOf(rootOf(target), callee.tree);
    const holder = valueAt(subject.value, path.slice(0, -1));
    const isOwnMember = isObject(holder) && isOwn(Object.getOwnPropertyDescriptor(holder, path.at(-1)!)?.value);
    const takesFunction = call.arguments.some(
      (given) => !isFunction(given) && /^(with|update)/.test(path.at(-1) ?? ''),
    );
    return takesFunction || !(isOwn(subject.value) || isOwnMember || (isObject(holder) && isShared(holder)));
  });
}

/** Whether the file, outside its declaration, gives what is read another value than it has. */
function isChangedElsewhere({ subject, path, value }: Reading, loop: Loop, callee: Callee): boolean {
  const { script } = callee.place;
  const isSize = /^(length|size)$/.test(path.at(-1) ?? '');
  const name = [subject.name, ...path].slice(0, isSize ? -1 : undefined).join('.');
  if (script.isLarge || !/^[\w$.]+$/.test(name)) return false;
  const start = String.raw`(?<![\w$.]|\b(?:let|var|const) +)${name.replace(/[$.]/g, '\\$&')}`;
  const waits = /\b(sleep|wait)/.test(callee.textOf(loop.node));
  const change = isSize ? String.raw`\.(push|unshift|add|set)\(` : String.raw`\s*(\+\+|--|[-+]?=[^=>])`;
  if (typeof value !== 'boolean') return waits && new RegExp(start + change).test(script.source);
  return new RegExp(String.raw`${start}\s*=\s*(${!value}|!${Number(value)})\b`).test(script.source);
}

function staleReading(loop: Loop, callee: Callee): Reading | undefined {
  const stuck = (condition: Condition): Fixed | undefined => {
    const fixed = fixedValue(condition.test, callee);
    if (!fixed || Boolean(fixed.value) !== condition.goesOn) return undefined;
    const isOfModule = fixed.readings.some(({ subject }) => subject.kind === 'module');
    if (isOfModule && runsOtherCode(loop, callee)) return undefined;
    return fixed.readings.some((reading) => mayChange(reading, loop.node, callee)) ? undefined : fixed;
  };
  const values = loop.conditions.map(stuck);
  const isEndless = !loop.hasOtherExit && values.every(Boolean);
  // A loop that takes from a queue ends when the queue is shut down, and its test may be only an option.
  const takes = /\.get(Async)?\(\)/.test(callee.textOf(loop.node));
  return values
    .flatMap((fixed) => fixed?.readings ?? [])
    .find((reading) => {
      if (reading.path.length === 0 && (reading.subject.kind === 'argument' || isObject(reading.value))) return false;
      return (isEndless && !takes && reading.path.length > 0) || isChangedElsewhere(reading, loop, callee);
    });
}

/** A loop that looks for work in an empty list, and sleeps: `if (jobs.length) run(jobs.shift()); else sleep(10)`. */
function polledList(loop: Loop, callee: Callee): Reading | undefined {
  const body = 'body' in loop.node ? (loop.node.body as Node) : undefined;
  const statements: Node[] = body?.type === 'BlockStatement' ? body.body : body ? [body] : [];
  if (loop.conditions.some(({ test }) => !fixedValue(test, callee) && !/isSet/.test(callee.textOf(test))))
    return undefined;
  for (const [i, statement] of statements.entries()) {
    if (statement.type !== 'IfStatement') continue;
    const fixed = fixedValue(statement.test, callee);
    const [reading, more] = fixed?.readings ?? [];
    if (!reading || more || reading.value !== 0 || !/^(length|size)$/.test(reading.path.at(-1)!)) continue;
    const { consequent, alternate } = statement;
    const [taken, other] = fixed!.value ? [consequent, alternate] : [alternate, consequent];
    const skipsRest = taken && /\bcontinue\b[;\s}]*$/.test(callee.textOf(taken));
    const unreached = [...(other ? [other] : []), ...(skipsRest ? statements.slice(i + 1) : [])];
    const isOwnCopy = reading.subject.kind !== 'module' && !mayChange(reading, loop.node, callee, unreached);
    if (isOwnCopy && isChangedElsewhere(reading, loop, callee)) return reading;
  }
  return undefined;
}

function isQueue(node: Node, callee: Callee): boolean {
  const value = fixedValue(node, callee)?.value;
  return isObject(value) && isShared(value) && 'put' in value;
}

/** Whether the expression is an item that was taken from a queue, and so a new copy. */
function isItem(node: Node | null | undefined, callee: Callee): boolean {
  if (node?.type === 'AwaitExpression') return isItem(node.argument, callee);
  if (node?.type === 'AssignmentExpression') return isItem(node.right, callee);
  if (node?.type === 'CallExpression') {
    const { callee: method } = node;
    return (
      method.type === 'MemberExpression' && /^get/.test(calleeName(node)) && isQueue(method.object as Node, callee)
    );
  }
  const use = callee.tree.scopes.scopes.flatMap((scope) => scope.references).find((each) => each.identifier === node);
  const writes = use?.resolved?.references.filter((each) => each.isWrite()) ?? [];
  const isTaken = (source: Node): boolean =>
    callee.tree.parents.get(source)?.type === 'ForOfStatement'
      ? isQueue(source, callee)
      : source.type !== 'Identifier' && isItem(source, callee);
  return writes.length > 0 && writes.every(({ writeExpr }) => writeExpr && isTaken(writeExpr as Node));
}

/** The expressions that the node compares by identity. */
function sidesOf(node: Node, callee: Callee): Node[] {
  const parent = callee.tree.parents.get(node);
  if (node.type === 'BinaryExpression' && /^[!=]==?$/.test(node.operator)) return [node.left as Node, node.right];
  if (node.type === 'SwitchCase' && node.test && parent?.type === 'SwitchStatement')
    return [parent.discriminant, node.test];
  return node.type === 'CallExpression' && callee.textOf(node.callee as Node) === 'Object.is' ? node.arguments : [];
}

function sentinelAt(node: Node, callee: Callee): Node | undefined {
  const sides = sidesOf(node, callee);
  if (sides.length !== 2 || !ancestorsOf(node, callee.tree).some(isLoop)) return undefined;
  return sides.find((side, i) => isItem(sides[1 - i], callee) && isCopied(fixedValue(side, callee)?.value));
}

function checkLoopsOf(callee: Callee): void {
  walk(callee.tree.root, (node) => {
    const sentinel = sentinelAt(node, callee);
    if (sentinel) {
      warn(
        'TREADLE_STALE_LOOP',
        callee.placeOf(node),
        `This loop waits for an item that is identical to \`${callee.textOf(sentinel)}\`. Each item from a queue is ` +
          'a new copy, so none ever is. Use null or a string as the sentinel, or end the loop with queue.shutdown().',
      );
    }
    const loop = waitAt(node);
    const reading = loop && (staleReading(loop, callee) ?? polledList(loop, callee));
    if (!reading) return;
    warn(
      'TREADLE_STALE_LOOP',
      callee.placeOf(node),
      `This loop waits for \`${[reading.subject.name, ...reading.path].join('.')}\` to change. The thread has its ` +
        `own copy of \`${reading.subject.name}\`, and will never see another thread change it. ` +
        'Use an Event for a flag, a Queue for items, or an AtomicInt or a Shared for other state.',
    );
  });
}

/** Checks the function, and the methods that it calls on its copies. */
export function checkLoops(callee: Callee): void {
  checkLoopsOf(callee);
  for (const { kind, value, uses } of callee.subjects) {
    for (const { action, path } of isObject(value) ? uses : []) {
      const method = action === 'call' && kind !== 'module' ? valueAt(value, path) : undefined;
      if (typeof method !== 'function' || !MAY_LOOP.test(sourceOf(method))) continue;
      const inner = Callee.of(method, { isImported: true, self: { kind, value: valueAt(value, path.slice(0, -1)) } });
      if (inner) checkLoopsOf(inner);
    }
  }
}
