/** The syntax tree of a function or a file, with the links that a question about one name needs. */
import type { ScopeManager } from 'eslint-scope';
import type { Identifier, Node, ObjectExpression, Property } from 'estree';
import { analyseScopes, parse, walk } from './syntax.js';

export interface Tree {
  readonly root: Node;
  readonly text: string;
  readonly scopes: ScopeManager;
  readonly parents: Map<Node, Node>;
}

export interface FunctionTree extends Tree {
  /** The uses of each name that the function does not declare. */
  readonly outer: Map<string, Identifier[]>;
}

export function parentsIn(root: Node): Map<Node, Node> {
  const parents = new Map<Node, Node>();
  walk(root, (node, ancestors) => void (ancestors.length > 0 && parents.set(node, ancestors.at(-1)!)));
  return parents;
}

export function isFunction(node: Node | null | undefined): node is Extract<Node, { params: unknown }> {
  return !!node && 'params' in node;
}

/** From the parent outwards. */
export function ancestorsOf(node: Node, { parents }: Tree): Node[] {
  const ancestors: Node[] = [];
  for (let next = parents.get(node); next; next = parents.get(next)) ancestors.push(next);
  return ancestors;
}

/** Undefined if the text does not stand alone. */
export function treeOf(source: string): FunctionTree | undefined {
  for (const text of [`(${source}\n)`, `({${source}\n})`]) {
    try {
      const program = parse(text, { allowImportExportEverywhere: true, checkPrivateFields: false });
      const { expression } = program.body[0] as { expression: Node };
      const isMethod = expression.type === 'ObjectExpression';
      const root = isMethod ? ((expression as ObjectExpression).properties[0] as Property).value : expression;
      const scopes = analyseScopes(program, 'script');
      const outer = new Map<string, Identifier[]>();
      for (const reference of scopes.globalScope!.through) {
        const identifier = reference.identifier as Identifier;
        (outer.get(identifier.name) ?? outer.set(identifier.name, []).get(identifier.name)!).push(identifier);
      }
      return { root, text, scopes, parents: parentsIn(root), outer };
    } catch (error) {
      if ((error as Error).name !== 'SyntaxError') throw error;
    }
  }
  return undefined;
}
