/** A function that is being sent, with the values that its names stand for. */
import type { Node } from 'estree';
import { types } from 'node:util';
import {
  type Scope,
  type Access,
  accessOf,
  ANY_KEY,
  findBuiltin,
  findInPackages,
  type FunctionTree,
  isFunction,
  isLibraryCode,
  isNative,
  isShared,
  knownAddress,
  lookInside,
  nodesIn,
  type Place,
  placeAfter,
  sourceOf,
  treeOf,
} from '../toolkit.js';

const LONGEST = 2 ** 15;

/** A name whose value is known. `module` is a variable of a module that the thread imports. */
export interface Subject {
  readonly name: string;
  readonly kind: 'captured' | 'argument' | 'module';
  readonly value: unknown;
  readonly uses: readonly Access[];
}

export interface Call {
  readonly isImported: boolean;
  /** It is for `everywhere` or an initializer. */
  readonly isSetUp?: boolean;
  readonly args?: readonly unknown[];
  readonly self?: Pick<Subject, 'kind' | 'value'>;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Whether a thread gets an object of its own that nothing else there can change. */
export function isCopied(value: unknown): value is Record<string, unknown> {
  if (!isObject(value) || types.isProxy(value) || types.isRegExp(value) || isShared(value)) return false;
  return !types.isModuleNamespaceObject(value) && !(knownAddress(value) ?? findBuiltin(value) ?? findInPackages(value));
}

/** The field that `holder[key]` finds, without running any code. For `ANY_KEY`, the first stands for all. */
export function fieldOf(holder: object, key: string): PropertyDescriptor | undefined {
  if (key === ANY_KEY) return fieldOf(holder, 'length' in holder ? '0' : (Object.keys(holder)[0] ?? '0'));
  for (let link: object | null = holder; link && !types.isProxy(link); link = Object.getPrototypeOf(link) as object) {
    const field = Object.getOwnPropertyDescriptor(link, key);
    if (field) return field;
  }
  return undefined;
}

/** What the path leads to, through copied objects and data fields alone. */
export function valueAt(root: unknown, path: readonly string[]): unknown {
  return path.reduce((holder, key): unknown => (isCopied(holder) ? fieldOf(holder, key)?.value : undefined), root);
}

export class Callee {
  readonly tree: FunctionTree;
  readonly place: Place;
  readonly call: Call;
  readonly #subjects = new Map<Node, Subject>();

  private constructor(tree: FunctionTree, place: Place, scopes: Scope[], call: Call) {
    this.tree = tree;
    this.place = place;
    this.call = call;
    for (const [name, uses] of tree.outer) {
      const scope = scopes.find(({ description, object }) => description !== 'Global' && name in object);
      const field = scope && Object.getOwnPropertyDescriptor(scope.object, name);
      if (field && 'value' in field)
        this.#add({ name, kind: call.isImported ? 'module' : 'captured', value: field.value, uses });
    }
    if (!isFunction(tree.root)) return;
    tree.root.params.slice(0, call.args?.length ?? 0).forEach((pattern, i) => this.#bind(pattern, call.args![i]));
    if (call.self) this.#add({ name: 'this', ...call.self, uses: this.#usesOfThis() });
  }

  /** Undefined unless the program wrote the function. */
  static of(fn: unknown, call: Call): Callee | undefined {
    if (typeof fn !== 'function' || types.isProxy(fn) || isNative(fn)) return undefined;
    const source = sourceOf(fn);
    const insides = lookInside(fn);
    if (source.length > LONGEST || !insides.place || isLibraryCode(insides)) return undefined;
    const tree = treeOf(source);
    return tree && new Callee(tree, insides.place, insides.scopes, call);
  }

  get subjects(): Subject[] {
    return [...new Set(this.#subjects.values())];
  }

  subjectOf(node: Node): Subject | undefined {
    return this.#subjects.get(node);
  }

  textOf(node: Node): string {
    return this.tree.text.slice(...node.range!);
  }

  placeOf(node: Node): string {
    const { anchor, text } = this.tree;
    const { script, line, column } = this.place;
    if (node.range![0] >= anchor) return placeAfter(script, text.slice(anchor, node.range![0]), line, column);
    return placeAfter(script, '', line + 1 - text.slice(node.range![0], anchor).split('\n').length);
  }

  #add(subject: Subject): void {
    for (const use of subject.uses) this.#subjects.set(use.name, subject);
  }

  #bind(pattern: Node, value: unknown): void {
    if (pattern.type === 'AssignmentPattern') {
      if (value !== undefined) this.#bind(pattern.left, value);
    } else if (pattern.type === 'ArrayPattern') {
      pattern.elements.forEach((item, i) => item && this.#bind(item, valueAt(value, [String(i)])));
    } else if (pattern.type === 'ObjectPattern' && isCopied(value)) {
      for (const item of pattern.properties) {
        if (item.type === 'Property' && !item.computed && item.key.type === 'Identifier')
          this.#bind(item.value, valueAt(value, [item.key.name]));
      }
    } else if (pattern.type === 'Identifier') {
      const { references } = this.tree.scopes.acquire(this.tree.root, true)!.set.get(pattern.name)!;
      const uses = references.filter(({ init }) => !init);
      if (uses.some((use) => use.isWrite())) return;
      this.#add({
        name: pattern.name,
        kind: 'argument',
        value,
        uses: uses.map(({ identifier }) => accessOf(identifier as Node, this.tree)),
      });
    }
  }

  #usesOfThis(): Access[] {
    const { tree } = this;
    const hasOwnThis = (node: Node): boolean => /^(Function|Class)/.test(node.type);
    const isOurs = (node: Node, ancestors: Node[]): boolean =>
      node.type === 'ThisExpression' && ancestors.findLast(hasOwnThis) === tree.root;
    return nodesIn(tree.root, isOurs).map((node) => accessOf(node, tree));
  }
}
