/** `TREADLE_SETUP` and `TREADLE_MODULE_STATE`: a thread's own copy of a module differs from the sender's. */
import type { Node } from 'estree';
import { basename } from 'node:path';
import {
  ancestorsOf,
  ANY_KEY,
  type Binding,
  calleeName,
  contains,
  isDiscarded,
  isFunction,
  linkOf,
  lookInside,
  nodesIn,
  pathOfUrl,
  placeAfter,
  preloadFlags,
  type ProgramFile,
  type Reference,
  type Script,
  sourceOf,
  stackFrames,
  walk,
  warn,
} from '../toolkit.js';
import { checkChangedState, noteChanges, noteExplained } from './changed-state.js';
import {
  accumulates,
  configuresPackage,
  fieldUsed,
  fills,
  isChange,
  isGuarded,
  listens,
  maySetSame,
  overlap,
} from './changes.js';
import { LiveValues } from './live-value.js';
import { isJsonFile, OutOfSight, ownerOf, ProgramGraph, specifiersOf } from './program-graph.js';
import { SenderReach, ThreadReach, type Touch } from './reach.js';

/** What a message holds of the program's code. */
export interface SentCode {
  readonly references: readonly Reference[];
  readonly byValue: readonly Function[];
  /** The sender's copies of the program's functions among the references. */
  readonly imported: readonly Function[];
  /** It is for `everywhere` or an initializer. */
  readonly isSetUp: boolean;
  /** The class or factory, if it starts an actor. */
  readonly actor?: Function | undefined;
}

/** The settings that some code changes in workers too, and the files that all workers are known to load. */
const changedInWorkers = new Map<string, Set<string>>();
const setUpFiles = new Set<Script>();
/** By the file that names them, what set-up functions load. The sender may come to know it only after their send. */
const setUpLoads = new Map<string, Set<string>>();
let hasUnseenSetUp = false;

function keyOf({ owner, path, isThroughGetter }: Touch): string {
  if (typeof owner === 'string') return `${owner} ${path.at(-1)}`;
  return `${owner.file.script.path} ${owner.name}${isThroughGetter ? '()' : ''}`;
}

function noteChangeInWorkers(key: string, field: string): void {
  changedInWorkers.set(key, (changedInWorkers.get(key) ?? new Set<string>()).add(field));
}

function isChangedInWorkers(touch: Touch): boolean {
  const [fields, field] = [changedInWorkers.get(keyOf(touch)), fieldUsed(touch)];
  return !!fields && (field === ANY_KEY || fields.has(field) || fields.has(ANY_KEY));
}

function configures(touch: Touch): boolean {
  const isPackage = typeof touch.owner === 'string' && !isJsonFile(touch.owner);
  return isPackage ? configuresPackage(touch) : isChange(touch) || listens(touch);
}

function placeOf({ file, access: { chain, whole } }: Touch): string {
  // No source map covers the start of a compiler's `(0, module.name)()`.
  const node = chain.type === 'SequenceExpression' ? chain.expressions.at(-1)! : whole;
  return placeAfter(file.script, file.text.slice(0, node.range![0]));
}

function nameOf(owner: Binding | string): string {
  if (typeof owner === 'string') return isJsonFile(owner) ? basename(owner) : `the package ${owner}`;
  return `\`${owner.name}\` of ${basename(owner.file.script.path!)}`;
}

class ModuleCheck {
  /** Some set-up has not run yet, and may have by a later send. */
  isEarly = false;
  readonly #graph = new ProgramGraph();
  readonly #thread = new ThreadReach(this.#graph);
  /** What the functions that travel by value would do, if what they capture were not copied. */
  readonly #closures = new ThreadReach(this.#graph);
  readonly #threadFiles = new Set<Script>();
  readonly #values: LiveValues;

  constructor({ references, byValue, imported, isSetUp, actor }: SentCode) {
    this.#thread.callsAllThatItMakes = actor !== undefined;
    this.#values = new LiveValues(imported);
    const graph = this.#graph;
    for (const fn of byValue) this.#thread.noteNames(sourceOf(fn));
    for (const reference of references) {
      const script = graph.scriptFor(reference.module!, reference.from ?? '');
      const target = graph.targetOfReference(reference);
      if (script) this.#threadFiles.add(script);
      else if (isSetUp && !target) throw new OutOfSight();
      const name = reference.path.at(-1);
      const isMade =
        (actor !== undefined && reference === references[0] && imported[0] === actor) ||
        byValue.some((fn) => sourceOf(fn).includes(`new ${name}`));
      if (target) this.#thread.add(target, { isMade });
      if (isSetUp && typeof target?.owner === 'string') noteChangeInWorkers(`${target.owner} ${name}`, ANY_KEY);
    }
    for (const fn of byValue) this.#addClosure(fn, isSetUp);
    this.#noteSetUpLoads();
    for (const script of this.#threadFiles) {
      if (script.isLarge) throw new OutOfSight();
      for (const other of graph.importsOf(script)) this.#threadFiles.add(other);
      if (isSetUp) setUpFiles.add(script);
    }
    for (const { touches } of [this.#thread, this.#closures])
      for (const touch of touches.filter(configures)) noteChangeInWorkers(keyOf(touch), fieldUsed(touch));
    if (isSetUp) for (const touch of [...this.#thread.touches, ...this.#closures.touches]) noteExplained(touch);
    else noteChanges(this.#thread.touches, this.#values);
  }

  /** Finds the changes whose place `run` has not found. */
  checkValues(): void {
    if (hasUnseenSetUp) return;
    const loaded = this.#graph.scripts.filter((script) => this.#runsInThread(script));
    checkChangedState(this.#thread.touches, this.#values, this.#graph, loaded);
  }

  #noteSetUpLoads(): void {
    const graph = this.#graph;
    const loaded = new Set<Script>();
    for (const [from, specifiers] of setUpLoads) {
      for (const specifier of specifiers) {
        const script = graph.scriptFor(specifier, from);
        if (script) loaded.add(script);
      }
    }
    for (const script of loaded) {
      setUpFiles.add(script);
      for (const other of graph.importsOf(script)) loaded.add(other);
    }
  }

  #addClosure(fn: Function, isSetUp: boolean): void {
    const { script, line, column } = lookInside(fn).place ?? {};
    if (!script || !this.#graph.scripts.includes(script)) return;
    const file = this.#graph.fileOf(script);
    const source = sourceOf(fn);
    const end = file.text.lastIndexOf(source, script.offsetOf(line!, column!)) + source.length;
    let code: Node | undefined;
    walk(file.root, (node) => {
      if (node.start >= end || node.end < end) return false;
      if (node.end === end && node.start >= end - source.length) code ??= node;
    });
    if (!code) return;
    this.#closures.visit(file, code);
    walk(code, (node) => {
      const link = linkOf(node);
      if (!link) return;
      if (isSetUp)
        setUpLoads.set(script.path!, (setUpLoads.get(script.path!) ?? new Set<string>()).add(link.specifier));
      this.#addLoaded(link.specifier, script, source);
    });
  }

  /** Of a file that a closure loads by itself, it uses the exports that it names. */
  #addLoaded(specifier: string, { path: from }: Script, source: string): void {
    const loaded = this.#graph.scriptFor(specifier, from!);
    if (loaded) this.#threadFiles.add(loaded);
    const words = new Set(source.match(/[\w$]+/g));
    const names = loaded ? [...this.#graph.fileOf(loaded).exports.keys()].filter((name) => words.has(name)) : [ANY_KEY];
    for (const name of names) {
      const target = this.#graph.follow({ specifier, path: [name] }, from!);
      if (target) this.#thread.add(target);
    }
  }

  /** Whether the file can name anything that the thread uses. Most cannot, and are never parsed. */
  #matters(script: Script): boolean {
    const usesPackage = specifiersOf(script).some((name) => this.#thread.owners.has(ownerOf(name, script.path!) ?? ''));
    return usesPackage || this.#graph.importsOf(script).some((other) => this.#threadFiles.has(other));
  }

  #topLevelsOf(scripts: Script[]): Touch[] {
    const reach = new SenderReach(this.#graph);
    for (const file of scripts.map((script) => this.#graph.fileOf(script))) reach.visit(file, file.root);
    return reach.touches;
  }

  #runsInThread(script: Script): boolean {
    return this.#threadFiles.has(script) || setUpFiles.has(script) || preloadFlags().includes(basename(script.path!));
  }

  run(): void {
    if (this.#thread.owners.size === 0) return;
    const { scripts } = this.#graph;
    const relevant = new Set(scripts.filter((script) => this.#matters(script)));
    const leadsThere = (script: Script): boolean =>
      relevant.has(script) || this.#graph.importsOf(script).some((other) => relevant.has(other));
    const sender = this.#topLevelsOf(scripts.filter((script) => !this.#runsInThread(script) && leadsThere(script)));
    this.#checkCounters(sender);
    const isUsed = (touch: Touch): boolean =>
      this.#thread.targets.some(
        (target) => overlap(target, touch) && (!listens(touch) || target.path.at(-1) === 'emit'),
      );
    const missed = sender.filter((touch) => configures(touch) && isUsed(touch) && !isChangedInWorkers(touch));
    if (missed.length === 0 || hasUnseenSetUp) return;
    const onLoad = this.#topLevelsOf(scripts.filter((script) => this.#runsInThread(script) && relevant.has(script)));
    const repeated = onLoad.filter((touch) => typeof touch.owner === 'string' && configures(touch));
    for (const touch of missed) {
      if (repeated.some((other) => keyOf(other) === keyOf(touch) && maySetSame(other, touch))) continue;
      const isOnlyCause = missed.every((other) => other === touch || !overlap(other, touch));
      this.#reportSetUp(touch, sender, isOnlyCause);
    }
  }

  #reportSetUp(change: Touch, sender: Touch[], isOnlyCause: boolean): void {
    const calls: Touch[] = [];
    for (let touch: Touch | undefined = change; touch; touch = touch.caller) calls.push(touch);
    const own = calls.filter(({ file }) => !this.#runsInThread(file.script));
    if (own[0] !== change) {
      // A function that is called for its result, and remembers something on the way, is not set-up.
      const { whole } = calls[calls.indexOf(own[0])].access;
      const neighbours = sender.filter(({ code }) => code === change.code);
      if (!isDiscarded(whole, own[0].file) && isGuarded(change, neighbours)) return;
    }
    const hasRun = own.every((touch) => this.#hasRun(touch));
    if (!hasRun && !(isOnlyCause && this.#showsInValue(change))) return;
    warn(
      'TREADLE_SETUP',
      placeOf(own[0]),
      `This configures ${nameOf(change.owner)} in this thread only. A thread imports its own copy, which will ` +
        'not have the setting. Move the call or assignment into everywhere(() => { … }).',
    );
    noteExplained(change);
  }

  /** A module that changes the variable as it loads would explain its value too. */
  #showsInValue(change: Touch): boolean {
    const { owner, path } = change;
    if (typeof owner === 'string' || !this.#values.hasLeftFirstValue(owner, path)) return false;
    return !this.#topLevelsOf([...this.#threadFiles]).some((touch) => isChange(touch) && overlap(touch, change));
  }

  /** Whether the code has surely run: it is under no condition that may be false, and not after the send. */
  #hasRun({ file, access: { whole }, code }: Touch): boolean {
    const frames = offsetsOnStack(file);
    const holdsSend = (node: Node): boolean => frames.some((at) => node.range![0] <= at && at < node.range![1]);
    let inner = whole;
    for (const outer of ancestorsOf(whole, file)) {
      if (!contains(code, outer)) break;
      const isOptional = /^(If|Conditional|Logical|Switch|Catch)/.test(outer.type) || isCallback(inner, outer);
      const isForMain =
        'test' in outer && /\bmain\b|isMainThread|isPrimary/.test(file.text.slice(...outer.test!.range!));
      if (isOptional && !isForMain && !holdsSend(inner)) return false;
      const earlier = outer.type === 'Program' || outer.type === 'BlockStatement' ? (outer.body as Node[]) : [];
      const isAhead = (statement: Node): boolean =>
        statement.range![1] <= whole.range![0] &&
        frames.some((at) => statement.range![0] <= at && at < statement.range![1] && !isInFunction(statement, at));
      if (earlier.some(isAhead)) {
        this.isEarly = true;
        return false;
      }
      inner = outer;
    }
    return true;
  }

  #checkCounters(sender: Touch[]): void {
    const { touches } = this.#thread;
    for (const change of touches) {
      const { owner } = change;
      if (typeof owner === 'string' || runsOnLoad(change) || !(accumulates(change) || fills(change))) continue;
      const [mine, theirs] = [touches, sender].map((list) => list.filter((touch) => overlap(touch, change)));
      if (theirs.length === 0) continue;
      const isPrivate = theirs.every(({ file }) => file === owner.file);
      const neighbours = touches.filter(({ code }) => code === change.code);
      // A cache is read where it is filled. What only the sender reads was meant to reach it.
      const isHarmless = accumulates(change)
        ? isScratch(change, mine) ||
          (isPrivate && (isGuarded(change, neighbours) || ![...mine, ...theirs].some(isRead)))
        : mine.some(isRead) || theirs.some(isChange);
      if (isHarmless) continue;
      warn(
        'TREADLE_MODULE_STATE',
        placeOf(change),
        `This changes ${nameOf(owner)}, which the sending thread uses too. Each worker imports its own copy, so ` +
          'they will all differ. Keep it in an AtomicInt, a Shared, a SharedMap or a Queue, give it to one Actor that all ' +
          'threads call, or return the value.',
      );
    }
  }
}

function isCallback(inner: Node, outer: Node): boolean {
  return (
    isFunction(inner) &&
    outer.type === 'CallExpression' &&
    outer.callee !== inner &&
    !/^(then|forEach)$/.test(calleeName(outer))
  );
}

function isInFunction(statement: Node, at: number): boolean {
  return nodesIn(statement, (node) => isFunction(node) && node.start < at && at < node.end).length > 0;
}

function offsetsOnStack({ script }: ProgramFile): number[] {
  return stackFrames()
    .filter((site) => pathOfUrl(site.getFileName() ?? '') === script.path)
    .map((site) => script.offsetOf(site.getLineNumber()! - 1, site.getColumnNumber()! - 1));
}

/** The members of an object literal, and a class's static fields, are worked out once in each thread. */
function runsOnLoad({ code, file }: Touch): boolean {
  const member = file.parents.get(code);
  return !isFunction(code) && (member?.type !== 'PropertyDefinition' || member.static);
}

function isRead(touch: Touch): boolean {
  return !isChange(touch) || !isDiscarded(touch.access.whole, touch.file);
}

/** State that the code resets, or puts back as it was, serves one call at a time. */
function isScratch(change: Touch, touches: Touch[]): boolean {
  const signOf = ({ access: { whole }, path }: Touch): number => {
    const operator = 'operator' in whole ? whole.operator : path.at(-1)!;
    return /^(-|pop|shift|delete)/.test(operator) ? -1 : 1;
  };
  return touches.filter(isChange).some((other) => {
    const isSamePlace = other.path.every((key, i) => key === change.path[i] || /^(length|clear|splice)$/.test(key));
    return accumulates(other) ? signOf(other) !== signOf(change) : isSamePlace || signOf(other) < 0;
  });
}

/** Returns false if the check had to stop. */
function tryInSight(check: () => void): boolean {
  try {
    check();
    return true;
  } catch (error) {
    if (error instanceof OutOfSight) return false;
    throw error;
  }
}

/** Returns whether a later send of the same code should be checked again. */
export function checkModules(sent: SentCode): boolean {
  let isEarly = false;
  const isSeen = tryInSight(() => {
    const check = new ModuleCheck(sent);
    if (sent.isSetUp) return;
    tryInSight(() => check.run());
    check.checkValues();
    isEarly = check.isEarly;
  });
  hasUnseenSetUp ||= sent.isSetUp && !isSeen;
  return isEarly;
}
