/** Syntax trees: the parser and the scope analyser, which load on first use, and ways to walk what they make. */
import type { Options } from 'acorn';
import type { ScopeManager } from 'eslint-scope';
import type { Identifier, Node, Program } from 'estree';
import { requireOwn } from '../../../core/process/own-files.js';

export type Spanned<N = Node> = N & { start: number; end: number };

/** The tree of a function or a file, with the links that a question about one name needs. */
export interface Tree {
  readonly root: Node;
  /** What the ranges of the nodes count in. */
  readonly text: string;
  readonly scopes: ScopeManager;
  readonly parents: Map<Node, Node>;
}

export function parse(source: string, options: Partial<Options>): Program {
  const acorn = requireOwn('acorn') as typeof import('acorn');
  return acorn.parse(source, { ecmaVersion: 'latest', ranges: true, ...options }) as unknown as Program;
}

export function analyseScopes(program: Program, sourceType: 'script' | 'module' | 'commonjs'): ScopeManager {
  const { analyze } = requireOwn('eslint-scope') as typeof import('eslint-scope');
  return analyze(program, { ecmaVersion: 2026, sourceType, ignoreEval: true, fallback: 'iteration' });
}

/** Visits each node with its ancestors, the nearest last. Returning false skips the node's children. */
export function walk(
  node: Node,
  visit: (node: Spanned, ancestors: Node[]) => boolean | void,
  ancestors: Node[] = [],
): void {
  if (visit(node as Spanned, ancestors) === false) return;
  ancestors.push(node);
  for (const field of Object.values(node) as unknown[]) {
    for (const child of Array.isArray(field) ? field : [field]) {
      if (typeof (child as Node | null)?.type === 'string') walk(child as Node, visit, ancestors);
    }
  }
  ancestors.pop();
}

/** The nodes that pass the test, among `root` and all that is in it. */
export function nodesIn(root: Node, test: (node: Spanned, ancestors: Node[]) => boolean): Node[] {
  const found: Node[] = [];
  walk(root, (node, ancestors) => {
    if (test(node, ancestors)) found.push(node);
  });
  return found;
}

export function parentsIn(root: Node): Map<Node, Node> {
  const parents = new Map<Node, Node>();
  walk(root, (node, ancestors) => {
    if (ancestors.length > 0) parents.set(node, ancestors.at(-1)!);
  });
  return parents;
}

/** From the parent outwards. */
export function ancestorsOf(node: Node, { parents }: Tree): Node[] {
  const ancestors: Node[] = [];
  for (let next = parents.get(node); next; next = parents.get(next)) ancestors.push(next);
  return ancestors;
}

export function contains(outer: Node | null | undefined, inner: Node): boolean {
  return !!outer && outer.range![0] <= inner.range![0] && inner.range![1] <= outer.range![1];
}

export function textOf(node: Node, { text }: Tree): string {
  return text.slice(...node.range!);
}

/** What an identifier, a #private name or a literal spells. */
export function nameOf(node: Node): string {
  if (node.type === 'Literal') return String(node.value);
  return node.type === 'PrivateIdentifier' ? `#${node.name}` : (node as Identifier).name;
}

export function isFunction(node: Node | null | undefined): node is Extract<Node, { params: unknown }> {
  return !!node && 'params' in node;
}

/** The expression of a function that takes nothing and only returns that, as `() => running` does. */
export function returnedBy(fn: Node): Node | undefined {
  if (!isFunction(fn) || fn.params.length > 0) return undefined;
  if (fn.body.type !== 'BlockStatement') return fn.body;
  const [statement, more] = fn.body.body;
  return statement?.type === 'ReturnStatement' && !more ? (statement.argument ?? undefined) : undefined;
}
