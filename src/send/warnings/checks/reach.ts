/** The uses of top-level names that some code comes to, through the functions that it calls. */
import type { Node } from 'estree';
import {
  type Access,
  accessOf,
  ancestorsOf,
  type Binding,
  calleeName,
  isFunction,
  type Link,
  linkOf,
  partsOf,
  partsOfBinding,
  type ProgramFile,
  type Tree,
  walk,
} from '../toolkit.js';
import type { ProgramGraph, Target } from './program-graph.js';
import { changeThroughGetter } from './singletons.js';

export interface Touch extends Target {
  readonly file: ProgramFile;
  readonly access: Access;
  /** The function, or the file, in which it stands. */
  readonly code: Node;
  /** The call that led to that function. */
  readonly caller: Touch | undefined;
  /** It changes the object that a function has handed out of the variable. */
  readonly isThroughGetter?: true;
}

const CALLS_BACK =
  /^(then|catch|finally|forEach|on|once|listen|get|post|patch|use|createServer|setTimeout|setInterval|setImmediate|test|it|describe|from)$/;

/** Whether a function that is written in place runs on the thread of the code around it. */
export function runsInPlace(fn: Node, { parents }: Tree): boolean {
  const call = parents.get(fn);
  if (call?.type !== 'CallExpression') return false;
  const name = calleeName(call);
  // A pool's `map` takes its items too.
  return call.callee === fn || CALLS_BACK.test(name) || (/^(map|filter)$/.test(name) && call.arguments.length === 1);
}

abstract class Reach {
  readonly touches: Touch[] = [];
  protected readonly graph: ProgramGraph;
  readonly #seen = new Set<Node>();

  constructor(graph: ProgramGraph) {
    this.graph = graph;
  }

  protected abstract enters(fn: Node, file: ProgramFile): boolean;
  protected abstract follow(touch: Touch): void;

  /** @param self The variable that `this` stands for. */
  visit(file: ProgramFile, code: Node, caller?: Touch, self?: Binding): void {
    if (this.#seen.has(code)) return;
    this.#seen.add(code);
    const touches: Touch[] = [];
    walk(code, (node) => {
      if (node !== code && (isFunction(node) || node.type === 'ClassBody') && !this.enters(node, file)) return false;
      if (/^(Import|Export)\w*Specifier$/.test(node.type)) return false;
      const binding = node.type === 'ThisExpression' ? self : file.uses.get(node);
      const link = node.type === 'CallExpression' ? linkOf(node) : undefined;
      if (!binding && !link) return;
      const access = accessOf(node, file);
      const target = binding ? this.graph.targetOf(binding, access.path) : this.#usedInPlace(link!, access, file);
      if (!target) return;
      touches.push({ ...target, file, access, code, caller });
      const change = changeThroughGetter(target, access, file, this.graph);
      if (change) this.touches.push({ ...change, path: [], file, code, caller, isThroughGetter: true });
    });
    for (const touch of touches) this.touches.push(touch);
    for (const touch of touches) this.follow(touch);
  }

  /** A package or a JSON file that is used where it is required, with no variable between. */
  #usedInPlace({ specifier }: Link, { path, action }: Access, file: ProgramFile): Target | undefined {
    if (path.length === 0 && action !== 'merge') return undefined;
    const target = this.graph.follow({ specifier, path }, file.script.path!);
    return typeof target?.owner === 'string' ? target : undefined;
  }

  protected visitPart(owner: Binding, code: Node, caller?: Touch): void {
    const member = ancestorsOf(code, owner.file).find((outer) => 'key' in outer)!;
    const isOwnThis = member.type === 'Property' || ('static' in member && member.static !== !!owner.type);
    this.visit(owner.file, code, caller, isOwnThis ? owner : undefined);
  }
}

/** What runs on the sender: only a call is followed, since a function that is passed on may be going to a thread. */
export class SenderReach extends Reach {
  protected enters(fn: Node, file: ProgramFile): boolean {
    return runsInPlace(fn, file);
  }

  protected follow(touch: Touch): void {
    const { owner, path, access, file } = touch;
    const isNew = (file.parents.get(access.chain) as { callee?: Node } | undefined)?.callee === access.chain;
    if (typeof owner === 'string' || !isNew) return;
    if (isFunction(owner.value) && path.length === 0) this.visit(owner.file, owner.value, touch);
    const wanted = access.action === 'call' ? path[0] : 'constructor';
    for (const [name, code] of partsOfBinding(owner) ?? []) if (name === wanted) this.visitPart(owner, code, touch);
  }
}

/** What a thread may run of the modules that it imports. A method counts once some code that it runs names it. */
export class ThreadReach extends Reach {
  /** The variables and the packages that it uses. */
  readonly owners = new Set<Binding | string>();
  /** Each of those uses, also the ones that the message itself makes. */
  readonly targets: Target[] = [];
  /** For an actor, whose methods are named only by later calls. */
  callsAllThatItMakes = false;
  readonly #named = new Set<string>(['run']);

  protected enters(): boolean {
    return true;
  }

  protected follow(touch: Touch): void {
    const parent = touch.file.parents.get(touch.access.chain);
    this.add(touch, { isMade: parent?.type === 'NewExpression' && parent.callee === touch.access.chain });
  }

  override visit(file: ProgramFile, code: Node, caller?: Touch, self?: Binding): void {
    super.visit(file, code, caller, self);
    this.noteNames(file.text.slice(...code.range!));
  }

  noteNames(text: string): void {
    const fresh = Array.from(text.matchAll(/\.(#?[\w$]+)/g), ([, name]) => name).filter((n) => !this.#named.has(n));
    if (fresh.length === 0) return;
    for (const name of fresh) this.#named.add(name);
    for (const owner of [...this.owners]) if (typeof owner !== 'string') this.#visitParts(owner);
  }

  /** @param isMade Its constructor runs. */
  add(target: Target, { isMade = false } = {}): void {
    const { owner, path } = target;
    this.targets.push(target);
    const isFirst = !this.owners.has(owner);
    this.owners.add(owner);
    if (typeof owner === 'string' || !owner.value) return;
    if (isFunction(owner.value)) return this.visit(owner.file, owner.value);
    if (path.length > 0) this.#named.add(path[0]);
    this.#visitParts(owner, { isMade });
    if (isFirst && !partsOf(owner.value)) this.#addSources(owner);
  }

  #visitParts(owner: Binding, { isMade = false } = {}): void {
    for (const [name, code] of partsOfBinding(owner) ?? [])
      if (name === 'constructor' ? isMade : this.#named.has(name) || (isMade && this.callsAllThatItMakes))
        this.visitPart(owner, code);
  }

  /** A value that was made at load time, such as `new Marked()`, goes on using the class or package that made it. */
  #addSources({ file, value }: Binding): void {
    walk(value!, (node) => {
      const binding = file.uses.get(node);
      const target = binding && this.graph.targetOf(binding, accessOf(node, file).path);
      if (target && (typeof target.owner === 'string' || partsOf(target.owner.value))) this.add(target);
    });
  }
}
