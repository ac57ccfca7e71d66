/** One check's view of the loaded files of the program, and what their imports lead to. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, resolve } from 'node:path';
import {
  type Binding,
  borrowFile,
  isPackageFile,
  isParsed,
  knownScripts,
  type Link,
  type ProgramFile,
  type Reader,
  type Reference,
  resolveLink,
  type Script,
  scriptAmong,
  skim,
  specifiersIn,
} from '../toolkit.js';

/** How many characters one check may parse. */
const BUDGET = 2 ** 18;

/** Thrown when a check cannot see all that it needs, and so must stay silent. */
export class OutOfSight {}

/** What a name stands for: a variable of the program, a package by its name, or a JSON file by its path. */
export interface Target {
  readonly owner: Binding | string;
  /** The members that follow. */
  readonly path: readonly string[];
}

export function specifiersOf(script: Script): string[] {
  return script.isLarge ? [] : skim(script, specifiersIn);
}

/** Undefined for a file of the program, and for what has no state to configure. */
export function packageOf(module: string): string | undefined {
  const inside = module.replaceAll('\\', '/').split('/node_modules/');
  if (isBuiltin(module) || (inside.length === 1 && /^([./#~]|@\/|\w+:)/.test(module))) return undefined;
  const [name] = /^(@[^/]+\/)?[^/]*/.exec(inside.at(-1)!)!;
  return name === 'treadle' ? undefined : name;
}

/** The owner of what a module holds whose code the checks do not read. */
export function ownerOf(module: string, from: string): string | undefined {
  return packageOf(module) ?? (/^\.\.?\/.*\.json$/.test(module) ? resolve(dirname(from), module) : undefined);
}

export function isJsonFile(owner: Target['owner']): boolean {
  return typeof owner === 'string' && isAbsolute(owner);
}

/** It asks the debugger for nothing: the send before it has learnt what there is to learn. */
export class ProgramGraph implements Reader<Binding> {
  readonly scripts = knownScripts().filter(({ path }) => path !== undefined && !isPackageFile(path));
  readonly followsCalls = true;
  readonly #files = new Map<Script, ProgramFile>();
  #budget = BUDGET;

  fileOf(script: Script): ProgramFile {
    if (!isParsed(script)) this.#budget -= script.length;
    const file = this.#files.get(script) ?? (script.isLarge || this.#budget < 0 ? undefined : borrowFile(script));
    if (!file) throw new OutOfSight();
    this.#files.set(script, file);
    return file;
  }

  scriptFor(specifier: string, from: string): Script | undefined {
    return scriptAmong(this.scripts, specifier, from);
  }

  open(specifier: string, from: string): ProgramFile | undefined {
    const script = this.scriptFor(specifier, from);
    return script && this.fileOf(script);
  }

  importsOf(script: Script): Script[] {
    return specifiersOf(script).flatMap((specifier) => this.scriptFor(specifier, script.path!) ?? []);
  }

  targetOf(binding: Binding, path: readonly string[]): Target | undefined {
    const { link, file } = binding;
    return link ? this.follow({ ...link, path: [...link.path, ...path] }, file.script.path!) : { owner: binding, path };
  }

  targetOfReference({ module, from, path }: Reference): Target | undefined {
    return module === undefined ? undefined : this.follow({ specifier: module, path }, from ?? '');
  }

  follow(link: Link, from: string): Target | undefined {
    const end = resolveLink(link, from, this);
    if (!end) return undefined;
    // A relative name that another file has passed on does not resolve from here.
    const owner = end.declaration ?? (end === link ? ownerOf(link.specifier, from) : packageOf(end.specifier));
    if (owner === undefined) return undefined;
    return { owner, path: isJsonFile(owner) && end.path[0] === 'default' ? end.path.slice(1) : end.path };
  }
}
