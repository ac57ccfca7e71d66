/** Sums up the accesses of one outer name: what a copy of its value must have, and what no copy would get right. */
import type { Node, ObjectPattern } from 'estree';
import { type Access, ANY_KEY, isByOperator } from './access.js';
import { ARRAY_MUTATORS } from '../../codec/read-only.js';
import type { ComputedKey } from './computed-keys.js';
import type { FunctionTree } from './function-tree.js';
import { loopAt } from './loops.js';
import { ancestorsOf, contains, nameOf, walk } from './syntax.js';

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

/** It holds no node, so it can be kept long after the tree. */
export class Use {
  isAssigned = false;
  /** It decides when a loop ends. */
  steersLoop = false;
  /** It does so by its truth alone, whatever its type. */
  isLoopFlag = false;
  /** The members that are assigned, as in `name.member = 1`, and whether an operator does that. */
  readonly assignedMembers: Map<string, boolean> = new Map();
  /** Something inside it is assigned or deleted, or has a method called that looks like a change. */
  looksMutated = false;
  /** It is written to, merged into, or has a method called. */
  mayChange = false;
  /** It, or a member of it, is compared by identity. */
  isCompared = false;
  /** A class needs it while it is being defined. */
  isEager = false;
  /** It is in a computed key whose result cannot be found, so that the thread evaluates it again. */
  isInKey = false;
  /** The members that are named, unless it is also used whole. */
  members: Set<string> | undefined = new Set();
  /** What is read of it, to any depth. */
  readonly reads: Reads = new Reads();
  /** Set if it is no variable, but stands for a computed key of a class. */
  key: Omit<ComputedKey, 'node'> | undefined;
}

function isComparison(node: Node): boolean {
  return node.type === 'SwitchCase' || (node.type === 'BinaryExpression' && /^[!=]==?$/.test(node.operator));
}

function entryOf(members: Map<string, Reads>, key: string): Reads {
  if (!members.has(key)) members.set(key, new Reads());
  return members.get(key)!;
}

/** Collects the uses of one function. */
export class Uses {
  readonly byName: Map<string, Use> = new Map();
  readonly #tree: FunctionTree;
  readonly #loopTests: Node[] = [];

  constructor(tree: FunctionTree) {
    this.#tree = tree;
    walk(tree.root, (node) => {
      this.#loopTests.push(...(loopAt(node)?.tests ?? []));
    });
  }

  of(name: string): Use {
    if (!this.byName.has(name)) this.byName.set(name, new Use());
    return this.byName.get(name)!;
  }

  add(access: Access): Use {
    const { name, path, action } = access;
    const use = this.of(nameOf(name));
    const isWrite = action === 'write';
    const member = path[0] === ANY_KEY ? undefined : path.at(0);
    use.isAssigned ||= isWrite && path.length === 0;
    use.looksMutated ||= path.length > 0 && (isWrite || ARRAY_MUTATORS.includes(path.at(-1)!));
    use.mayChange ||= action === 'call' ? path.length > 0 : action !== 'read';
    use.isCompared ||= isComparison(this.#tree.parents.get(access.chain)!);
    if (member === undefined) use.members = undefined;
    else use.members?.add(member);
    if (member !== undefined && isWrite && path.length === 1)
      use.assignedMembers.set(member, use.assignedMembers.get(member) === true || isByOperator(access.whole));
    if (this.#steersLoop(name)) {
      use.steersLoop = true;
      use.isLoopFlag ||= this.#isFlag(name);
    }
    this.#addReads(use.reads, access);
    return use;
  }

  #steersLoop(node: Node): boolean {
    return this.#loopTests.some((test) => contains(test, node));
  }

  /** Whether only the truth of the name counts, as in `while (!done && i < n)`. */
  #isFlag(name: Node): boolean {
    const isLogic = (node: Node): boolean =>
      (node.type === 'UnaryExpression' && node.operator === '!') ||
      (node.type === 'LogicalExpression' && node.operator !== '??');
    return /^(If|While|DoWhile|For)Statement$/.test(ancestorsOf(name, this.#tree).find((node) => !isLogic(node))!.type);
  }

  #isOuter(node: Node): boolean {
    return node.type === 'Identifier' && !!this.#tree.outer.get(node.name)?.some(({ name }) => name === node);
  }

  /** Undefined unless the key is known when the function is sent. */
  #memberOf(reads: Reads, key: Node, isComputed: boolean): Reads | undefined {
    if (key.type === 'Literal') return 'regex' in key ? undefined : entryOf(reads.byKey, nameOf(key));
    if (key.type !== 'Identifier') return undefined;
    if (!isComputed) return entryOf(reads.byKey, key.name);
    return this.#isOuter(key) ? entryOf(reads.byVariable, key.name) : undefined;
  }

  #addReads(root: Reads, { name, steps, action }: Access): void {
    let reads = root;
    let node = name;
    // A write needs the object that it goes to, and not the member that it replaces.
    for (const step of action === 'write' ? steps.slice(0, -1) : steps) {
      const member = this.#memberOf(reads, step.property, step.computed);
      if (!member) break;
      reads = member;
      node = step;
    }
    const { parents } = this.#tree;
    if (parents.get(node)!.type === 'ChainExpression') node = parents.get(node)!;
    const parent = parents.get(node)!;
    if (parent.type === 'VariableDeclarator' && parent.init === node && parent.id.type === 'ObjectPattern') {
      this.#addPattern(reads, parent.id);
      return;
    }
    reads.steersLoop ||= this.#steersLoop(node);
    if (this.#isOnlyTested(node)) return;
    reads.isWhole = true;
    reads.isMethod ||=
      (parent.type === 'CallExpression' && parent.callee === node) ||
      (parent.type === 'TaggedTemplateExpression' && parent.tag === node);
  }

  #addPattern(reads: Reads, pattern: ObjectPattern): void {
    for (const part of pattern.properties) {
      const member = part.type === 'Property' && this.#memberOf(reads, part.key, part.computed);
      if (!member) reads.isWhole = true;
      else if (part.value.type === 'ObjectPattern') this.#addPattern(member, part.value);
      else member.isWhole = true;
    }
  }

  /** Whether any object would do in the node's place, as in `if (user)` and `user && user.name`. */
  #isOnlyTested(node: Node): boolean {
    const parent = this.#tree.parents.get(node)!;
    if (parent.type === 'UnaryExpression') return parent.operator === '!';
    if (parent.type === 'LogicalExpression')
      return (parent.operator === '&&' && parent.left === node) || this.#isOnlyTested(parent);
    if (parent.type === 'BinaryExpression' && /^[!=]==?$/.test(parent.operator) && parent.left === node) {
      const { right } = parent;
      return right.type === 'Literal' ? right.raw === 'null' : this.#isOuter(right) && nameOf(right) === 'undefined';
    }
    return parent.type !== 'SwitchCase' && 'test' in parent && parent.test === node;
  }
}
