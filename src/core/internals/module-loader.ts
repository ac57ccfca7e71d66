/**
 * Node's table of loaded ES modules, and whether a hook stands between a file and V8. Node.js has no public way to
 * reach a loaded ES module without waiting, so nothing else can tell which one exports a value.
 */
import { types } from 'node:util';
import type { ReadSlots } from './function-slots.js';
import { BuiltinLoads, hasLoadedBuiltin } from './loaded-modules.js';
import { probe } from './probe.js';

type Wrap = { getStatus(): number; getNamespace(): object };
type Table = Map<string, { javascript?: { module?: Wrap } }>;
type Realm = { internalBinding(name: string): { natives: Record<string, string | undefined> } };
type RequireInternal = (id: string) => unknown;

/** The parts of `node:module` that a transpiler replaces, and `_initPaths`, which none does. */
interface CommonLoader {
  _initPaths: Function;
  _extensions: Record<string, Function>;
  prototype: { _compile: Function };
  wrap: Function;
}

const EVALUATING = 3;
const EVALUATED = 4;
const HOOKS_IN_WORKER = 'internal/modules/esm/hooks';
const HOOKS_IN_THREAD = 'internal/modules/customization_hooks';

export class ModuleLoader {
  readonly #common: CommonLoader;
  readonly #readSlots: ReadSlots;
  readonly #require: RequireInternal;
  readonly #table: Table;
  /** The number of the script that Node's CommonJS loader is written in. */
  readonly #commonScript: string;
  readonly #verdicts = new WeakMap<Function, boolean>();

  /** Without it, the debugger tells. */
  readonly #natives = probe({
    name: "internalBinding('builtins').natives",
    find: () => (this.#require('internal/bootstrap/realm') as Realm).internalBinding('builtins').natives,
  });

  /** Throws if Node.js keeps the table elsewhere. */
  constructor(common: object, readSlots: ReadSlots) {
    this.#common = common as CommonLoader;
    this.#readSlots = readSlots;
    // Any function of the CommonJS loader captures the `require` that reaches Node's own modules.
    const { scopes, location } = readSlots(this.#common._initPaths);
    this.#commonScript = location!.scriptId;
    this.#require = scopes.find(({ object }) => 'require' in object)!.object.require as RequireInternal;
    const loaders = this.#require('internal/modules/esm/loader') as {
      getOrInitializeCascadedLoader(): { loadCache: Table };
    };
    this.#table = loaders.getOrInitializeCascadedLoader().loadCache;
    if (!types.isMap(this.#table)) throw new TypeError('The table of modules is not a Map');
  }

  /** It grows whenever a module is imported. */
  get count(): number {
    return this.#table.size;
  }

  get urls(): string[] {
    return [...Map.prototype.keys.call(this.#table)] as string[];
  }

  /** The URLs and texts of Node's own loaded modules. Empty if they cannot be had. */
  get builtinTexts(): [url: string, text: string][] {
    const natives = this.#natives();
    const names = natives && new BuiltinLoads().takeNew();
    return names?.map((name) => [`node:${name}`, natives![name] ?? '']) ?? [];
  }

  /** Whether something may change a file's text on its way to V8. True if that cannot be told. */
  get hasHooks(): boolean {
    if (hasLoadedBuiltin(HOOKS_IN_WORKER) !== false) return true;
    if (hasLoadedBuiltin(HOOKS_IN_THREAD)) {
      const { loadHooks } = this.#require(HOOKS_IN_THREAD) as { loadHooks?: unknown[] };
      if (loadHooks?.length !== 0) return true;
    }
    const { _extensions: handlers, prototype, wrap } = this.#common;
    const steps = [handlers?.['.js'], handlers?.['.cjs'] ?? handlers?.['.js'], prototype._compile, wrap];
    return !steps.every((step) => typeof step === 'function' && this.#isNodesOwn(step));
  }

  /** False for what only stands for a CommonJS file or for data, and undefined for one that is still being read. */
  hasOwnText(url: string): boolean | undefined {
    const module = this.#moduleAt(url);
    return module && Object.hasOwn(module, 'sourceMapURL');
  }

  /** Whether the module's top level has returned. It may still be waiting, if it has an `await`. */
  hasRun(url: string): boolean {
    return this.#moduleAt(url)?.getStatus() === EVALUATED;
  }

  /** The namespace of a module that has begun to run. Reading an export throws until its declaration has run. */
  namespaceAt(url: string): object | undefined {
    const module = this.#moduleAt(url);
    const status = module?.getStatus();
    return status === EVALUATING || status === EVALUATED ? module!.getNamespace() : undefined;
  }

  #moduleAt(url: string): Wrap | undefined {
    const jobs = Map.prototype.get.call(this.#table, url) as ReturnType<Table['get']>;
    return jobs?.javascript?.module;
  }

  #isNodesOwn(fn: Function): boolean {
    if (!this.#verdicts.has(fn)) this.#verdicts.set(fn, this.#readSlots(fn).location?.scriptId === this.#commonScript);
    return this.#verdicts.get(fn)!;
  }
}

/** @param commonLoader Gives `node:module`. */
export function probeModuleLoader(commonLoader: () => object, readSlots: ReadSlots): () => ModuleLoader | undefined {
  return probe({
    name: "the module loader's loadCache",
    find: () => new ModuleLoader(commonLoader(), readSlots),
    loss:
      'An object that an ES module exports, and that cannot be copied, will be refused, and everywhere() cannot change ' +
      'an imported object. Get such an object with `await import()` inside the function that the thread runs',
  });
}
