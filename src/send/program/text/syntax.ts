/** The parser and the scope analyser, which load on first use. */
import type { Options } from 'acorn';
import type { ScopeManager } from 'eslint-scope';
import type { Node, Program } from 'estree';
import { requireOwn } from '../../../core/process/own-files.js';

export type Spanned<N = Node> = N & { start: number; end: number };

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

export function contains(outer: Node | null | undefined, inner: Node): boolean {
  return !!outer && outer.range![0] <= inner.range![0] && inner.range![1] <= outer.range![1];
}

export function isWritten(node: Node, parent: Node): boolean {
  if (parent.type === 'AssignmentExpression') return parent.left === node;
  return parent.type === 'UpdateExpression' || (parent.type === 'UnaryExpression' && parent.operator === 'delete');
}
