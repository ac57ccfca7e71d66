/**
 * A function written inside a loop is a new object each time round, and asking the inspector about each is slow.
 * A text that captures nothing, and that the program's files hold only once, can be known by that text and its name.
 */
import { readFileSync, statSync } from 'node:fs';
import { now } from '../../core/base/deadline.js';
import { hasPrivateLoader, preloadFlags } from '../program/toolchains.js';
import { isPackageFile } from '../program/engine/packages.js';
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { readFunctionText } from '../program/text/function-text.js';
import { knownScripts, laterFiles } from '../program/engine/scripts.js';
import { LARGE, type Script } from '../program/engine/script.js';
import { sourceOf } from '../common/source.js';

/** Packages are not searched for twins, so a text may use only globals that they have no reason to shadow. */
const STANDARD = /^(Math|Number|String|Array|Object|JSON|Map|Set|BigInt|Date|Atomics|Error|undefined|NaN|Infinity)$/;
/** The search pays only for a text that keeps coming. */
const SEARCH_AFTER = 16;
/** The characters that can be searched in the time that one look through the inspector takes. */
const SEARCHED_PER_LOOK = 2 ** 16;
/** No file is found, read and run in so few milliseconds, so sends that follow each other closer need not look for one. */
const QUICKER_THAN_A_LOAD = 0.02;

interface Repeat<Plan> {
  readonly place: string;
  readonly name: unknown;
  readonly plan: Plan;
  /** Whether a twin could mean something else. If not, taking one for it only misplaces it in a stack trace. */
  readonly dependsOnPlace: boolean;
  count: number;
  /** The lists that were searched last, and how often they hold the text. */
  scripts?: readonly Script[];
  files?: readonly string[];
  found: number;
}

let lastSend = -Infinity;

function nameOf(fn: Function): unknown {
  return Object.getOwnPropertyDescriptor(fn, 'name')?.value;
}

function isOfProgram({ path, url }: Script): boolean {
  return path === undefined ? !url.startsWith('node:') : !isPackageFile(path) && url !== import.meta.url;
}

/** Whether a file may hold the text. It goes by the disk, because listing the scripts again would take a pass over the heap. */
function mayHold(path: string, source: string, { dependsOnPlace }: Repeat<unknown>): boolean {
  if (isPackageFile(path) || /\.(json|node)$/.test(path)) return false;
  if (dependsOnPlace && (preloadFlags() !== '' || hasPrivateLoader())) return true;
  try {
    return statSync(path).size > 8 * LARGE || readFileSync(path, 'utf8').includes(source);
  } catch {
    return true;
  }
}

function isUnique(source: string, repeat: Repeat<unknown>): boolean {
  if (repeat.scripts !== knownScripts()) {
    const all = knownScripts();
    const scripts = all.filter(isOfProgram);
    if (repeat.count * SEARCHED_PER_LOOK < scripts.reduce((sum, { length }) => sum + length, 0)) return false;
    Object.assign(repeat, { scripts: all, files: undefined, found: 0 });
    for (const { source: text } of scripts) {
      const first = text.indexOf(source);
      if (first >= 0) repeat.found += text.includes(source, first + 1) ? 2 : 1;
    }
  }
  if (repeat.found !== 1) return false;
  const files = laterFiles(repeat.dependsOnPlace && now() - lastSend > QUICKER_THAN_A_LOAD);
  if (files !== repeat.files) {
    const searched = new Set(repeat.files);
    if (files.some((path) => !searched.has(path) && mayHold(path, source, repeat))) repeat.found++;
    repeat.files = files;
  }
  if (repeat.dependsOnPlace) lastSend = now();
  return repeat.found === 1;
}

export class Repeats<Plan> {
  readonly #bySource = new BoundedMap<string, Repeat<Plan>>(2 ** 21);

  /** Counts one more send of a function that captures nothing. */
  note(fn: Function, place: string, plan: Plan): void {
    const source = sourceOf(fn);
    const name = nameOf(fn);
    const last = this.#bySource.get(source);
    if (last?.place === place && last.name === name) {
      last.count++;
      return;
    }
    const used = [...readFunctionText(source).uses.keys()];
    if (!used.every((global) => STANDARD.test(global))) return;
    const dependsOnPlace = used.length > 0 || source.includes('import');
    const repeat = { place, name, plan, dependsOnPlace, count: 1, found: 0 };
    this.#bySource.set(source, repeat, weightOf(source));
  }

  planFor(fn: Function): Plan | undefined {
    if (this.#bySource.size === 0) return undefined;
    const source = sourceOf(fn);
    const repeat = this.#bySource.get(source);
    if (!repeat || repeat.count < SEARCH_AFTER || Object.hasOwn(fn, 'prototype')) return undefined;
    return repeat.name === nameOf(fn) && isUnique(source, repeat) ? repeat.plan : undefined;
  }
}
