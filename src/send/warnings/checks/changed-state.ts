/**
 * `TREADLE_SETUP` by live values: a thread reads a variable that has left its first value in the sender, and nothing that
 * runs in a thread could do the same to it there. It does not matter how the sender's change was written.
 */
import type { Node } from 'estree';
import { basename } from 'node:path';
import { type Binding, isFunction, isNative, MUTATOR, placeAfter, type Script, warn } from '../toolkit.js';
import { fieldOf, isObject } from './callee.js';
import { overlap } from './changes.js';
import type { LiveValues } from './live-value.js';
import { type ProgramGraph, specifiersOf, packageOf } from './program-graph.js';
import { ThreadReach, type Touch } from './reach.js';

/** The variables that have been warned of, or that some code may change in workers. */
const explained = new Set<string>();

const keyOf = ({ file, name }: Binding): string => `${file.script.path} ${name}`;

export function noteExplained({ owner }: Touch): void {
  if (typeof owner !== 'string') explained.add(keyOf(owner));
}

/** Whether an object in this place is only looked at. */
function isInspected({ file, access: { chain } }: Touch): boolean {
  const parent = file.parents.get(chain)!;
  if (parent.type === 'VariableDeclarator') return parent.id.type === 'ObjectPattern';
  if (parent.type === 'CallExpression') return /^(Object|JSON)\./.test(file.text.slice(...parent.callee.range!));
  return /^(SpreadElement|For(In|Of)Statement|(Binary|Unary)Expression|IfStatement)$/.test(parent.type);
}

/** False only if the use surely leaves the variable as it is. */
function mayChange(touch: Touch, values: LiveValues): boolean {
  const { owner, path, access } = touch;
  if (typeof owner === 'string') return false;
  if (access.action === 'read') return !isInspected(touch) && isObject(values.at(owner, path));
  if (access.action !== 'call') return true;
  const holder = path.length > 0 ? values.at(owner, path.slice(0, -1)) : undefined;
  if (!isObject(holder)) return false;
  const method: unknown = fieldOf(holder, path.at(-1)!)?.value;
  return typeof method !== 'function' || !isNative(method) || MUTATOR.test(path.at(-1)!);
}

/** The parts of a statement that run as its file loads, and may call whatever they name. */
function runOnLoad(statement: Node): Node[] {
  if ('declaration' in statement) return statement.declaration ? runOnLoad(statement.declaration as Node) : [];
  if (statement.type === 'VariableDeclaration')
    return statement.declarations.flatMap(({ init }) => (init ? runOnLoad(init) : []));
  return isFunction(statement) || statement.type === 'ImportDeclaration' ? [] : [statement];
}

/** Undefined if the files load one that is out of sight. */
function touchesOnLoad(graph: ProgramGraph, scripts: readonly Script[]): Touch[] | undefined {
  const reach = new ThreadReach(graph);
  for (const script of scripts) {
    const isUnknown = (specifier: string): boolean =>
      !/^(node:|treadle)|\.json$/.test(specifier) &&
      /^\W/.test(specifier) &&
      !packageOf(specifier) &&
      !graph.scriptFor(specifier, script.path!);
    if (specifiersOf(script).some(isUnknown)) return undefined;
    const file = graph.fileOf(script);
    for (const code of file.root.body.flatMap(runOnLoad)) reach.visit(file, code);
  }
  return reach.touches;
}

/** @param touches Those of the code that a thread runs. */
export function noteChanges(touches: readonly Touch[], values: LiveValues): void {
  for (const touch of touches) if (mayChange(touch, values)) noteExplained(touch);
}

/** @param scripts The files that the thread loads. */
export function checkChangedState(
  touches: readonly Touch[],
  values: LiveValues,
  graph: ProgramGraph,
  scripts: readonly Script[],
): void {
  const changed = touches.filter(
    ({ owner, path }) =>
      typeof owner !== 'string' && !explained.has(keyOf(owner)) && values.hasLeftFirstValue(owner, path),
  );
  const onLoad = changed.length > 0 ? touchesOnLoad(graph, scripts) : undefined;
  if (!onLoad) return;
  for (const touch of changed) {
    const owner = touch.owner as Binding;
    if (explained.has(keyOf(owner)) || onLoad.some((other) => overlap(other, touch) && mayChange(other, values)))
      continue;
    const { file, access } = touch;
    warn(
      'TREADLE_SETUP',
      placeAfter(file.script, file.text.slice(0, access.name.range![0])),
      `This reads \`${owner.name}\` of ${basename(owner.file.script.path!)}, which has been changed in the sending ` +
        'thread only. A thread imports its own, with its first value. Make the change in everywhere(() => { … }), or ' +
        'pass the value as an argument.',
    );
    noteExplained(touch);
  }
}
