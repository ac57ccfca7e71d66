/**
 * The scripts of this thread, and V8's number for each. The loaders' tables and the files on disk usually tell all that
 * is needed. The debugger, whose visit passes over the heap, is for the rest.
 */
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { BuiltinLoads } from '../../../core/internals/loaded-modules.js';
import { BoundedMap, weightOf } from '../../common/bounded-map.js';
import { type ScriptFacts, visitDebugger } from './debugger.js';
import { moduleLoader } from './loaded.js';
import { locate, type Location } from './locate.js';
import { pathOfUrl } from './on-disk.js';
import { isPackageFile } from './packages.js';
import { type Facts, LARGE, Script, urlOf } from './script.js';
import { hasInspector, ownRequire, slotsOf } from './session.js';
import { sourceOf } from '../../common/source.js';

/** After this many visits in a row that found only generated code, more of the same is assumed. */
const FRUITLESS_VISITS = 3;
/** A search places one script, and a visit all. Once searches have looked at so many files, a visit is the cheaper. */
const SEARCHED_PER_VISIT = 4096;

const THOROUGH = true;

/** Those with a URL that were alive at the last visit, or have been located since. */
let named = new Map<string, Script>();
let inOrder: readonly Script[] = [];
/** The highest number that a visit has seen. */
let newestId = -1;
let fruitlessVisits = 0;
let searchedSinceVisit = 0;
/** The URLs and paths of the modules that had been loaded at the last listing. */
let listed = new Set<string>();
/** Modules that were still being read then. */
let awaited: string[] = [];
let later = { modules: NaN, files: NaN, paths: [] as readonly string[], hasModule: false };

const builtinsSinceVisit = new BuiltinLoads();
/** What this library compiled itself. The number of each is asked for only when an unknown one turns up. */
const unnumbered = new BoundedMap<Function, { fn: Function; facts: Omit<Facts, 'scriptId'>; text: string }>(2 ** 20);
/** Those, once they have a number, and generated scripts whose text was fetched. */
const unlisted = new BoundedMap<string, Script>(2 ** 20);

const keyOf = (url: string, isModule: boolean | undefined): string => (isModule ? url : `:${pathOfUrl(url)}`);

const moduleUrls = (): string[] => moduleLoader()?.urls ?? [];
const hasOwnText = (url: string): boolean | undefined => moduleLoader()?.hasOwnText(url);
/** `NaN`, which equals no earlier count, if it cannot be told. */
const moduleCount = (): number => moduleLoader()?.count ?? NaN;

function fetchSource(script: Script): string {
  const source = learnScripts(script);
  if (script.id !== undefined && !named.has(script.id)) unlisted.set(script.id, script, weightOf(source));
  return source;
}

/** The program's CommonJS files that V8 has collected, since none of their functions is alive. Their exports live on. */
function collectedFiles(alive: Iterable<Script>, known: ReadonlyMap<string, Script>): Script[] {
  const alivePaths = new Set(Array.from(alive, ({ path }) => path));
  const isAsOnDisk = moduleLoader()?.hasHooks === false && !types.isProxy(ownRequire.cache);
  return Object.keys(ownRequire.cache).flatMap((path) => {
    if (alivePaths.has(path) || isPackageFile(path) || pathOfUrl(path) === undefined) return [];
    const url = pathToFileURL(path).href;
    const isReadable = isAsOnDisk && /\.c?js$/.test(path) && !hasOwnText(url);
    return known.get(keyOf(url, false)) ?? (isReadable ? new Script({ url }, fetchSource) : []);
  });
}

/** Learns all scripts in one visit to the debugger. Returns the text of `wanted`, unless V8 has collected it. */
function learnScripts(wanted?: Script): string {
  const listedFiles = new Map(inOrder.map((script) => [keyOf(script.url, script.isModule), script]));
  const scriptFor = (facts: ScriptFacts): Script => {
    const file = listedFiles.get(keyOf(urlOf(facts), facts.isModule));
    return file?.tryAdopt(facts) ? file : new Script(facts, fetchSource);
  };
  let source = '';
  visitDebugger((scripts, readSource) => {
    const alive = new Map<string, Script>();
    for (const facts of scripts) {
      const { scriptId, url, length = 0 } = facts;
      newestId = Math.max(newestId, Number(scriptId));
      if (url === '') continue;
      const script = named.get(scriptId) ?? scriptFor(facts);
      if (length <= LARGE && script.path && !isPackageFile(script.path)) script.keepSource(() => readSource(scriptId));
      alive.set(scriptId, script);
    }
    named = alive;
    inOrder = [...alive.values(), ...collectedFiles(alive.values(), listedFiles)];
    if (scripts.some(({ scriptId }) => scriptId === wanted?.id)) source = readSource(wanted!.id!);
  });
  noteListing([...moduleUrls(), ...Object.keys(ownRequire.cache)]);
  builtinsSinceVisit.takeNew();
  searchedSinceVisit = 0;
  return source;
}

function noteListing(names: string[]): void {
  awaited = moduleUrls().filter((url) => !/\.json$/.test(url) && hasOwnText(url) === undefined);
  listed = new Set(names);
  later.modules = NaN;
}

/** Adds the files that the loaders' tables have gained. Returns false if only a visit can tell what was loaded. */
function tryListFiles(): boolean {
  // A cache that is a Proxy hides a module system of its own.
  if (moduleLoader()?.hasHooks !== false || types.isProxy(ownRequire.cache)) return false;
  const urls = moduleUrls();
  const paths = Object.keys(ownRequire.cache);
  const newUrls = [...awaited, ...urls.filter((url) => !listed.has(url))];
  const modules = newUrls.filter(hasOwnText);
  const isUnexplained = (url: string): boolean =>
    hasOwnText(url) === false && /^file:.*\.m?js$/.test(url) && !ownRequire.cache[pathOfUrl(url)!];
  if (newUrls.some(isUnexplained)) return false;
  const files = paths
    .filter((path) => !listed.has(path) && !/\.(json|node)$/.test(path) && pathOfUrl(path) !== undefined)
    .map((path) => pathToFileURL(path).href)
    .filter((url) => !hasOwnText(url));
  const added = [...modules.map((url) => ({ url, isModule: true })), ...files.map((url) => ({ url }))];
  if (added.length > 0) inOrder = [...inOrder, ...added.map((facts) => new Script(facts, fetchSource))];
  noteListing([...urls, ...paths]);
  return true;
}

/**
 * The files that were loaded after the last listing: the same array until there are more.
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
  const paths = laterFiles(THOROUGH);
  const hasNews = later.hasModule || !paths.every(isPackageFile) || awaited.some(hasOwnText);
  if ((inOrder.length === 0 || Number.isNaN(later.modules) || hasNews) && !tryListFiles()) learnScripts();
  return inOrder;
}

/** The list as of the last listing: a new array whenever it has changed. */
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
    const script = unlisted.set(scriptId, new Script({ ...facts, scriptId }, fetchSource, text), weightOf(text));
    if (scriptId === wantedId) found = script;
  }
  return found;
}

/** Code from `new Function` or `eval` can come without end, and a visit for each would find nothing. */
function seemsGenerated(text: string): boolean {
  if (text.startsWith('function anonymous(') && text.includes('\n) {\n')) return true;
  if (fruitlessVisits < FRUITLESS_VISITS || /import|require/.test(text)) return false;
  if (builtinsSinceVisit.takeNew()?.length !== 0) fruitlessVisits = 0;
  return fruitlessVisits > 0 && laterFiles(THOROUGH).length === 0 && unlocated().length === 0;
}

function unlocated(): Script[] {
  return inOrder.filter(({ id }) => id === undefined);
}

function findAmongFiles(fn: Function, location: Location): Script | undefined {
  if (searchedSinceVisit > SEARCHED_PER_VISIT) return undefined;
  const files = tryListFiles() ? unlocated() : [];
  searchedSinceVisit += inOrder.length;
  const script = locate(files, fn, location);
  if (!script) return undefined;
  script.id = location.scriptId;
  named.set(script.id, script);
  return script;
}

function findByVisit(scriptId: string): Script | undefined {
  learnScripts();
  const script = named.get(scriptId);
  const isFile = script?.path !== undefined || script?.url.startsWith('node:');
  fruitlessVisits = isFile ? 0 : fruitlessVisits + 1;
  return script;
}

function findNew(fn: Function, location: Location): Script | undefined {
  const compiled = findCompiled(location.scriptId);
  if (compiled || seemsGenerated(sourceOf(fn))) return compiled;
  return findAmongFiles(fn, location) ?? findByVisit(location.scriptId);
}

/** The script that `fn` was written in. */
export function scriptOf(fn: Function, location: Location): Script {
  const { scriptId } = location;
  const known = named.get(scriptId) ?? unlisted.get(scriptId);
  const script = known ?? (Number(scriptId) > newestId ? findNew(fn, location) : undefined);
  // One with no name is not kept, because a later visit may know better.
  return script ?? new Script({ scriptId, url: '' }, fetchSource);
}
