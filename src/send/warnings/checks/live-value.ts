/** Whether a module's variable still has the value that its declaration gave it, as the running program shows. */
import type { Node } from 'estree';
import { types } from 'node:util';
import {
  ANY_KEY,
  type Binding,
  isNative,
  lookInside,
  partsOf,
  type ProgramFile,
  type Scope,
  sourceOf,
} from '../toolkit.js';
import { isCopied, valueAt } from './callee.js';

const MOST_FUNCTIONS = 32;

/** Only a function of the variable's file can show it, so this searches from `functions` through those that they name. */
function scopeOf({ file, name }: Binding, functions: readonly Function[]): Scope | undefined {
  const seen = new Set(functions);
  for (const fn of seen) {
    const { place, scopes } = lookInside(fn);
    const top = scopes.findLast(({ description }) => /^(Module|Closure)/.test(description));
    if (!top) continue;
    if (place?.script === file.script && name in top.object) return top;
    for (const word of new Set(sourceOf(fn).match(/[\w$]+/g))) {
      const value: unknown = Object.getOwnPropertyDescriptor(top.object, word)?.value;
      if (typeof value === 'function' && !isNative(value) && seen.size < MOST_FUNCTIONS) seen.add(value);
    }
  }
  return undefined;
}

/** Whether the value is surely not what the expression gives. Only literals and empty collections can be told. */
function differs(first: Node, value: unknown, file: ProgramFile): boolean {
  if (first.type === 'Literal') return !('regex' in first) && value !== first.value;
  if (!isCopied(value)) return false;
  if (/^new (Map|Set)\(\)$/.test(file.text.slice(...first.range!)))
    return (types.isMap(value) || types.isSet(value)) && value.size > 0;
  if (first.type === 'ArrayExpression') {
    const items = first.elements;
    if (items.some((item) => item?.type === 'SpreadElement')) return false;
    return (
      value.length !== items.length || items.some((item, i) => item && differs(item, valueAt(value, [`${i}`]), file))
    );
  }
  const parts = plainParts(first);
  if (!parts) return false;
  return (
    Object.keys(value).length > parts.length || parts.some(([key, part]) => differs(part, valueAt(value, [key]), file))
  );
}

/** The members of an object literal that shows them all. */
function plainParts(node: Node): ReturnType<typeof partsOf> {
  const isPlain = node.type === 'ObjectExpression' && node.properties.every((each) => 'key' in each && !each.computed);
  return isPlain ? partsOf(node) : undefined;
}

function isDeclaredEmpty({ file, name }: Binding): boolean {
  const node = file.scopes.acquire(file.root, true)!.set.get(name)?.defs[0].node as Node | undefined;
  return node?.type === 'VariableDeclarator' && node.id.type === 'Identifier' && !node.init;
}

/** What the sender's modules hold now, as far as these functions of theirs can show it. */
export class LiveValues {
  readonly #functions: readonly Function[];
  readonly #values = new Map<Binding, unknown>();

  constructor(functions: readonly Function[]) {
    this.#functions = functions;
  }

  /** Undefined if that cannot be told. */
  at(owner: Binding, path: readonly string[]): unknown {
    if (!this.#values.has(owner)) {
      const scope = scopeOf(owner, this.#functions);
      this.#values.set(owner, scope && Object.getOwnPropertyDescriptor(scope.object, owner.name)?.value);
    }
    return valueAt(this.#values.get(owner), path);
  }

  /** Whether what the path leads to, or the last thing on it that the declaration shows, has another value now. */
  hasLeftFirstValue(owner: Binding, path: readonly string[]): boolean {
    let first = owner.value;
    if (!first) return isDeclaredEmpty(owner) && this.at(owner, []) !== undefined;
    let steps = 0;
    for (const key of path) {
      const part: Node | undefined = partsOf(first)?.find(([name]) => name === key)?.[1];
      if (!part) break;
      first = part;
      steps++;
    }
    if (!/^(Literal|(New|Array|Object)Expression)$/.test(first.type)) return false;
    const isMissingKey = steps < path.length && path[steps] !== ANY_KEY && plainParts(first) !== undefined;
    const now = this.at(owner, path.slice(0, isMissingKey ? steps + 1 : steps));
    if (now === undefined) return false;
    return isMissingKey ? typeof now !== 'function' : differs(first, now, owner.file);
  }
}
