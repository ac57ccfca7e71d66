/**
 * Making the objects of one shape. A shape that keeps coming gets a function compiled for it, in which V8 knows each
 * key. Keys enter that code only as JSON strings, and a class only as an argument, so data stays data.
 */
import { areSameKeys } from './shapes.js';

interface Values {
  readonly objects: unknown[];
  value(): unknown;
}

/** Makes an object, numbers it so that its own fields can lead back to it, and reads those. */
type Build = (source: Values) => object;

interface Recipe {
  readonly keys: string[];
  uses: number;
  build: Build | undefined;
}

/** Compiling costs as much as making about this many objects without it. */
const COMPILE_AFTER = 200;
const MAX_RECIPES = 512;
const MAX_KEY_CHARACTERS = 4096;

/** By prototype and last key. Emptied when it is full, so that a stream of ever new shapes takes no more memory. */
let recipes = new WeakMap<object, Map<string, Recipe[]>>();
let recipeCount = 0;
let mayCompile = true;

function knownRecipe(prototype: object, keys: string[]): Recipe | undefined {
  const alike = recipes.get(prototype)?.get(keys[keys.length - 1]);
  return alike?.find((recipe) => areSameKeys(recipe.keys, keys, keys.length));
}

function newRecipe(prototype: object, keys: string[]): Recipe {
  const recipe = { keys, uses: 0, build: undefined };
  if (keys.join('').length > MAX_KEY_CHARACTERS) return recipe;
  if (recipeCount === MAX_RECIPES) {
    recipes = new WeakMap();
    recipeCount = 0;
  }
  recipeCount++;
  const byLastKey = recipes.get(prototype) ?? new Map<string, Recipe[]>();
  const lastKey = keys[keys.length - 1];
  byLastKey.set(lastKey, [recipe, ...(byLastKey.get(lastKey) ?? [])]);
  recipes.set(prototype, byLastKey);
  return recipe;
}

function compile(prototype: object, keys: string[]): Build | undefined {
  const names = keys.map((key) => JSON.stringify(key));
  // V8 looks past a constructor named Object, so stack traces still show the name of the class.
  const [prelude, fresh] =
    prototype === Object.prototype
      ? ['', `{${names.map((name) => `${name}:null`).join()}}`]
      : [`function Object(){${names.map((name) => `this[${name}]=null;`).join('')}}Object.prototype=p;`, 'new Object'];
  const reads = names.map((name) => `o[${name}]=s.value();`).join('');
  try {
    const body = `'use strict';${prelude}return s=>{const o=${fresh};s.objects.push(o);${reads}return o}`;
    return (new Function('p', body) as (prototype: object) => Build)(prototype);
  } catch (error) {
    // As under --disallow-code-generation-from-strings.
    if (!(error instanceof EvalError)) throw error;
    mayCompile = false;
    return undefined;
  }
}

/** One shape of one message. */
export class Builder {
  readonly label: string;
  readonly #prototype: object;
  readonly #keys: string[];
  /** Whether to assign a key could run a setter, or fail. */
  readonly #mustDefine: boolean;
  #isUsed = false;
  #recipe: Recipe | undefined;
  #compiled: Build | undefined;

  constructor(prototype: object, keys: string[], label: string) {
    this.label = label;
    this.#prototype = prototype;
    this.#keys = keys;
    this.#mustDefine = keys.some((key) => key === '__proto__' || key in prototype);
    if (this.#mustDefine) return;
    this.#recipe = knownRecipe(prototype, keys);
    this.#compiled = this.#recipe?.build;
  }

  /** The compiled function, once there is one. */
  get compiled(): Build | undefined {
    return this.#compiled;
  }

  build(source: Values): object {
    if (this.#isUsed && mayCompile && !this.#mustDefine) this.#countUse();
    this.#isUsed = true;
    const prototype = this.#prototype;
    const object = (prototype === Object.prototype ? {} : Object.create(prototype)) as Record<string, unknown>;
    source.objects.push(object);
    for (const key of this.#keys) {
      const value = source.value();
      if (!this.#mustDefine) object[key] = value;
      else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
    }
    return object;
  }

  #countUse(): void {
    this.#recipe ??= knownRecipe(this.#prototype, this.#keys) ?? newRecipe(this.#prototype, this.#keys);
    const recipe = this.#recipe;
    recipe.uses++;
    if (recipe.uses < COMPILE_AFTER) return;
    recipe.build ??= compile(this.#prototype, this.#keys);
    this.#compiled = recipe.build;
  }
}
