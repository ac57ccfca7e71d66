/**
 * A class that a package does not export. The package's exports capture it, in every thread, so a thread can find its
 * own. A copy would be a second class beside that, cut off from the caches and settings of the package.
 */
import { types } from 'node:util';
import { type Insides, lookInside, ownRequire, type Scope } from '../engine/inspector.js';
import { loadedExports } from '../engine/module-cache.js';
import { isReassigned, variableAt } from '../text/script-text.js';
import { sourceOf } from '../../common/source.js';
import { membersOf } from './catalogue.js';

/** How many of a file's exports are asked. They nearly always have the same variables. */
const MAX_ASKED = 16;

function isClass(fn: Function): boolean {
  const prototype: unknown = Object.getOwnPropertyDescriptor(fn, 'prototype')?.value;
  return /^class\b/.test(sourceOf(fn)) || Reflect.ownKeys(Object(prototype) as object).length > 1;
}

function variableHolding(fn: Function, scopes: Scope[]): string | undefined {
  for (const { description, object } of scopes) {
    if (description === 'Global') continue;
    const name = Object.keys(object).find((key) => Object.getOwnPropertyDescriptor(object, key)?.value === fn);
    if (name !== undefined && scopes.find((scope) => name in scope.object)!.object === object) return name;
  }
  return undefined;
}

/** An export of the file of `fn`, and the name by which that export knows `fn`. */
export function findCapturer(fn: Function, { place }: Insides): { capturer: Function; variable: string } | undefined {
  if (!isClass(fn)) return undefined;
  const { script } = place!;
  const exports: unknown = script.isModule ? loadedExports(script.url) : ownRequire.cache[script.path!]?.exports;
  if (Object(exports) !== exports) return undefined;
  const functions = [exports, ...membersOf(exports as object).map(([, member]) => member)].filter(
    (member): member is Function => typeof member === 'function' && !types.isProxy(member),
  );
  for (const capturer of functions.slice(0, MAX_ASKED)) {
    const insides = lookInside(capturer);
    const variable = insides.place?.script === script ? variableHolding(fn, insides.scopes) : undefined;
    if (variable === undefined) continue;
    // One that is made on demand would not be there yet in another thread.
    const isDeclared = [`class ${variable} `, `class ${variable}{`, `function ${variable}(`].some((head) =>
      sourceOf(fn).startsWith(head),
    );
    const { line, column } = insides.place!;
    const declaration = isDeclared ? undefined : variableAt(script, script.offsetOf(line, column), variable);
    if (!declaration || !isReassigned(declaration)) return { capturer, variable };
  }
  return undefined;
}
