/** The scripts of this thread by V8's number for each, learnt with as few visits to the debugger as can be. */
import { readFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { program } from '../../core/process/link.js';
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { type ScriptFacts, visitDebugger } from './debugger.js';
import { moduleCount, moduleUrls } from './module-cache.js';
import { hasInspector, ownRequire, slotsOf } from './session.js';

/** A file of more characters is neither fetched ahead nor parsed, so that no send waits long for it. */
export const LARGE = 2 ** 17;
/** After this many visits in a row that found only generated code, more of the same is assumed. */
const FRUITLESS_VISITS = 3;

type Facts = Pick<ScriptFacts, 'scriptId' | 'url'> & Partial<ScriptFacts>;

export class Script {
  readonly url: string;
  /** The file's path, if it came from one. */
  readonly path: string | undefined;
  readonly isModule: boolean;
  readonly sourceMap: string | undefined;
  /** In characters. Unknown, and so 0, for code that was generated. */
  readonly length: number;
  readonly #facts: Facts;
  readonly #lineStarts = new Map<number, number>();
  #source: string | undefined;

  constructor(facts: Facts, source?: string) {
    this.#facts = facts;
    this.#source = source;
    // A `sourceURL` comment replaces the URL, but modules are known by the one that they were loaded from.
    this.url = (facts.isModule && facts.embedderName) || facts.url;
    this.path = pathOfUrl(this.url);
    this.isModule = facts.isModule === true;
    this.sourceMap = facts.sourceMapURL || undefined;
    this.length = source?.length ?? facts.length ?? 0;
  }

  /** The text as V8 ran it, after any loader. Empty if V8 has collected the script. */
  get source(): string {
    if (this.isAtHand) return this.#source!;
    const { scriptId } = this.#facts;
    let source = '';
    learnScripts(scriptId, (text) => (source = text));
    if (!named.has(scriptId)) unlisted.set(scriptId, this, weightOf(source));
    return (this.#source = source);
  }

  get isLarge(): boolean {
    return (this.#facts.length ?? this.source.length) > LARGE;
  }

  /** Whether `source` can be had without a visit to the debugger. */
  get isAtHand(): boolean {
    return (this.#source ??= this.#readFile()) !== undefined;
  }

  offsetOf(line: number, column: number): number {
    const { startLine = 0, startColumn = 0 } = this.#facts;
    if (line === startLine) return column - startColumn;
    if (!this.#lineStarts.has(line)) {
      const breaks = /\r\n?|[\n\u2028\u2029]/g;
      for (let passed = startLine; passed < line && breaks.test(this.source);) passed++;
      this.#lineStarts.set(line, breaks.lastIndex);
    }
    return this.#lineStarts.get(line)! + column;
  }

  /** Undefined if a loader has changed the text, or the file has changed since. */
  #readFile(): string | undefined {
    if (this.path === undefined) return undefined;
    try {
      const text = readFileSync(this.path, 'utf8');
      const { createHash } = process.getBuiltinModule('node:crypto');
      const isSame =
        text.length === this.length && createHash('sha256').update(text).digest('hex') === this.#facts.hash;
      return isSame ? text : undefined;
    } catch {
      return undefined;
    }
  }
}

function pathOfUrl(url: string): string | undefined {
  try {
    return url.startsWith('file:') ? fileURLToPath(url) : isAbsolute(url) ? url : undefined;
  } catch {
    // Any script can call itself anything, and must not fail the sends of others.
    return undefined;
  }
}

/** Those with a URL that were alive at the last visit. */
let named = new Map<string, Script>();
let inOrder: readonly Script[] = [];
let newestId = -1;
let fruitlessVisits = 0;
/** The URLs and paths of the modules that had been loaded by then, and how many of Node's own. */
let listed = new Set<string>();
let builtinsListed = 0;
let later = { modules: NaN, files: NaN, paths: [] as readonly string[], hasModule: false };

/** What this library compiled itself. The number of each is asked for only when an unknown one turns up. */
const unnumbered = new BoundedMap<Function, { fn: Function; facts: Omit<Facts, 'scriptId'>; text: string }>(2 ** 20);
/** Those, once they have a number, and generated scripts whose text was fetched. */
const unlisted = new BoundedMap<string, Script>(2 ** 20);

const isInstalled = (path: string): boolean => path.includes('node_modules');

const builtinCount = (): number => (process as { moduleLoadList?: string[] }).moduleLoadList?.length ?? 0;

function learnScripts(wantedId?: string, takeSource?: (source: string) => void): void {
  visitDebugger((scripts, readSource) => {
    const alive = new Map<string, Script>();
    for (const facts of scripts) {
      const { scriptId, url, length = 0 } = facts;
      newestId = Math.max(newestId, Number(scriptId));
      if (takeSource && scriptId === wantedId) takeSource(readSource(scriptId));
      if (url === '') continue;
      const isLikelyRead = length <= LARGE && !isInstalled(url) && pathOfUrl(url) !== undefined;
      alive.set(scriptId, named.get(scriptId) ?? new Script(facts, isLikelyRead ? readSource(scriptId) : undefined));
    }
    inOrder = [...(named = alive).values()];
  });
  listed = new Set([...moduleUrls(), ...Object.keys(ownRequire.cache)]);
  builtinsListed = builtinCount();
  later.modules = NaN;
}

/**
 * The files that were loaded after the last visit: the same array until there are more.
 * @param isThorough Counting the CommonJS files takes a step for each. Without it, new ones may be missing.
 */
export function laterFiles(isThorough: boolean): readonly string[] {
  if (!isThorough && later.modules === moduleCount()) return later.paths;
  const files = Object.keys(ownRequire.cache);
  if (later.modules === moduleCount() && later.files === files.length) return later.paths;
  const urls = moduleUrls().filter((url) => !listed.has(url) && !url.startsWith('node:'));
  const paths = [...urls.map((url) => pathOfUrl(url) ?? url), ...files.filter((path) => !listed.has(path))];
  later = { modules: moduleCount(), files: files.length, paths, hasModule: urls.length > 0 };
  return paths;
}

/** In order of loading. CommonJS packages that were loaded lately may be missing. */
export function loadedScripts(): readonly Script[] {
  if (!hasInspector()) return inOrder;
  const paths = laterFiles(true);
  // An installed command's own files are the program.
  const isOfProgram = (path: string): boolean => !isInstalled(path) || isInstalled(program().entry ?? '');
  if (newestId < 0 || Number.isNaN(later.modules) || later.hasModule || paths.some(isOfProgram)) learnScripts();
  return inOrder;
}

/** The list as of the last visit: a new array after each. */
export function knownScripts(): readonly Script[] {
  return inOrder;
}

/** Says that `fn` comes from `text`, which this library has compiled. */
export function noteCompiled(fn: Function, facts: Omit<Facts, 'scriptId'>, text: string): void {
  unnumbered.set(fn, { fn, facts, text }, weightOf(text));
}

function findCompiled(wantedId: string): Script | undefined {
  let found: Script | undefined;
  for (const { fn, facts, text } of unnumbered.drain()) {
    const { scriptId } = slotsOf(fn).location!;
    const sourceMapURL = /\n\/\/# source(?:Mapping)URL=(.*)$/.exec(text)?.[1];
    const script = unlisted.set(scriptId, new Script({ ...facts, scriptId, sourceMapURL }, text), weightOf(text));
    if (scriptId === wantedId) found = script;
  }
  return found;
}

/** Code from `new Function` or `eval` can come without end, and a visit for each would find nothing. */
function seemsGenerated(text: string): boolean {
  if (text.startsWith('function anonymous(') && text.includes('\n) {\n')) return true;
  if (fruitlessVisits < FRUITLESS_VISITS || /import|require/.test(text)) return false;
  return builtinCount() === builtinsListed && laterFiles(true).length === 0;
}

/** The script that `fn` was written in. */
export function scriptOf(fn: Function, scriptId: string): Script {
  const known = named.get(scriptId) ?? unlisted.get(scriptId);
  if (known) return known;
  if (Number(scriptId) > newestId) {
    const compiled = findCompiled(scriptId);
    if (compiled) return compiled;
    if (!seemsGenerated(Function.prototype.toString.call(fn))) {
      learnScripts();
      const script = named.get(scriptId);
      fruitlessVisits = script?.path !== undefined || script?.url.startsWith('node:') ? 0 : fruitlessVisits + 1;
      if (script) return script;
    }
  }
  // It is not kept, because a later visit may know better.
  return new Script({ scriptId, url: '' });
}
