/**
 * A function written inside a loop is a new object each time round, and asking the inspector about each is slow.
 * A text that captures nothing, and that the program's files hold only once, can be known by that text and its name.
 */
import { isPackageFile } from '../modules/catalogue.js';
import { readFunctionText } from '../source/function-text.js';
import { loadedScripts } from '../source/inspector.js';
import { sourceOf } from '../source/syntax.js';

/** Packages are not searched for twins, so a text may use only globals that they have no reason to shadow. */
const STANDARD = /^(Math|Number|String|Array|Object|JSON|Map|Set|BigInt|Date|Atomics|Error|undefined|NaN|Infinity)$/;
/** The search pays only for a text that keeps coming. */
const SEARCH_AFTER = 16;
const MAX_TEXTS = 10_000;

interface Repeat<Plan> {
  readonly place: string;
  readonly name: unknown;
  readonly plan: Plan;
  count: number;
  /** How many scripts were searched, and how often they hold the text. */
  searched: number;
  found: number;
}

function nameOf(fn: Function): unknown {
  return Object.getOwnPropertyDescriptor(fn, 'name')?.value;
}

/** Scripts are listed in order of loading, so each is searched once. */
function isUnique(source: string, repeat: Repeat<unknown>): boolean {
  const scripts = loadedScripts();
  for (; repeat.searched < scripts.length && repeat.found < 2; repeat.searched++) {
    const script = scripts[repeat.searched];
    if (script.path === undefined ? script.url.startsWith('node:') : isPackageFile(script.path)) continue;
    try {
      const first = script.source.indexOf(source);
      if (first >= 0) repeat.found += script.source.includes(source, first + 1) ? 2 : 1;
    } catch {
      // V8 has collected the script, so no function comes from it.
    }
  }
  return repeat.found === 1;
}

export class Repeats<Plan> {
  readonly #bySource = new Map<string, Repeat<Plan>>();

  /** Call it only for a function that captures nothing. */
  note(fn: Function, place: string, plan: Plan): void {
    const [source, name] = [sourceOf(fn), nameOf(fn)];
    const last = this.#bySource.get(source);
    if (last?.place === place && last.name === name) return void last.count++;
    if (![...readFunctionText(source).uses.keys()].every((used) => STANDARD.test(used))) return;
    if (this.#bySource.size > MAX_TEXTS) this.#bySource.clear();
    this.#bySource.set(source, { place, name, plan, count: 1, searched: 0, found: 0 });
  }

  planFor(fn: Function): Plan | undefined {
    if (this.#bySource.size === 0) return undefined;
    const source = sourceOf(fn);
    const repeat = this.#bySource.get(source);
    if (!repeat || repeat.count < SEARCH_AFTER || Object.hasOwn(fn, 'prototype')) return undefined;
    return repeat.name === nameOf(fn) && isUnique(source, repeat) ? repeat.plan : undefined;
  }
}
