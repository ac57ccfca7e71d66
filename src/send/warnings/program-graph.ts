/** The loaded files of the program, and what their imports lead to. */
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { isPackageFile } from '../program/modules/catalogue.js';
import type { Reference } from '../program/modules/references.js';
import { knownScripts, type Script } from '../program/engine/scripts.js';
import { type Binding, type Link, ProgramFile } from './program-file.js';

/** How many characters one check may parse. */
const BUDGET = 2 ** 18;
const SPECIFIER = /(?:\bfrom|\bimport|\b(?:require|import)\s*\()\s*['"]([^'"\n]+)['"]/g;

/** Thrown when a check cannot see all that it needs, and so must stay silent. */
export class OutOfSight {}

/** What a name stands for: a variable of the program, or a package by its name. */
export interface Target {
  readonly owner: Binding | string;
  /** The members that follow. */
  readonly path: readonly string[];
}

const specifiers = new WeakMap<Script, string[]>();
/** Weak, since a tree is many times the size of its text. */
const files = new WeakMap<Script, WeakRef<ProgramFile>>();

const stemOf = (path: string): string => path.replace(/\.[cm]?[jt]sx?$/, '');

export function specifiersOf(script: Script): string[] {
  if (script.isLarge) return [];
  if (!specifiers.has(script))
    specifiers.set(script, [...new Set(Array.from(script.source.matchAll(SPECIFIER), ([, name]) => name))]);
  return specifiers.get(script)!;
}

/** Undefined for a file of the program, and for what has no state to configure. */
export function packageOf(module: string): string | undefined {
  const inside = module.replaceAll('\\', '/').split('/node_modules/');
  if (isBuiltin(module) || (inside.length === 1 && /^([./#~]|@\/|\w+:)/.test(module))) return undefined;
  const [name] = /^(@[^/]+\/)?[^/]*/.exec(inside.at(-1)!)!;
  return name === 'treadle' ? undefined : name;
}

/** One check's view. It asks the debugger for nothing: the send before it has learnt what there is to learn. */
export class ProgramGraph {
  readonly scripts = knownScripts().filter(({ path }) => path !== undefined && !isPackageFile(path));
  readonly #byStem = new Map(this.scripts.toReversed().map((script) => [stemOf(script.path!), script]));
  readonly #byPath = new Map(this.scripts.toReversed().map((script) => [script.path!, script]));
  readonly #files = new Map<Script, ProgramFile>();
  #budget = BUDGET;

  fileOf(script: Script): ProgramFile {
    let file = this.#files.get(script) ?? files.get(script)?.deref();
    if (!file) {
      if (script.isLarge || (this.#budget -= script.length) < 0) throw new OutOfSight();
      try {
        files.set(script, new WeakRef((file = new ProgramFile(script))));
      } catch {
        throw new OutOfSight();
      }
    }
    this.#files.set(script, file);
    return file;
  }

  scriptFor(specifier: string, from: string): Script | undefined {
    if (specifier.startsWith('file:')) return this.scripts.find(({ url }) => url === specifier);
    if (!/^([./\\]|\w:)/.test(specifier)) return undefined;
    const path = resolve(dirname(from), specifier);
    return this.#byPath.get(path) ?? this.#byStem.get(stemOf(path)) ?? this.#byStem.get(resolve(path, 'index'));
  }

  importsOf(script: Script): Script[] {
    return specifiersOf(script).flatMap((specifier) => this.scriptFor(specifier, script.path!) ?? []);
  }

  /** Follows imports and re-exports to the variable or the package. */
  targetOf(binding: Binding, path: readonly string[], hops: number = 0): Target | undefined {
    const { link, file } = binding;
    if (!link) return { owner: binding, path };
    return this.follow({ ...link, path: [...link.path, ...path] }, file.script.path!, hops + 1);
  }

  targetOfReference({ module, from, path }: Reference): Target | undefined {
    return module === undefined ? undefined : this.follow({ specifier: module, path }, from ?? '');
  }

  follow({ specifier, path }: Link, from: string, hops: number = 0): Target | undefined {
    const script = this.scriptFor(specifier, from);
    if (!script || hops > 16) {
      const name = packageOf(specifier);
      return name === undefined ? undefined : { owner: name, path };
    }
    const file = this.fileOf(script);
    const members = !script.isModule && path[0] === 'default' && !file.exports.has('default') ? path.slice(1) : path;
    const binding = file.exports.get(members[0]);
    if (binding) return this.targetOf(binding, members.slice(1), hops);
    if (!script.isModule && file.exports.has('default'))
      return this.targetOf(file.exports.get('default')!, members, hops);
    for (const star of file.stars) {
      const target = this.follow({ specifier: star, path }, script.path!, hops + 1);
      if (target) return target;
    }
    return undefined;
  }
}
