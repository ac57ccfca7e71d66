/** The trace or profile hook that applies to this thread: the one it started with, or a later one meant for all. */
import { checkOptional, checkOptions } from '../core/base/checks.js';
import { retain } from '../core/memory/heap.js';
import { connect } from '../core/process/link.js';
import { Global, mem } from '../core/memory/memory.js';
import { type Hook, openHook, setHook, storeHook, takeHook } from '../thread/hooks.js';
import type { Field } from '../thread/record.js';

/** Which threads a hook applies to. */
export interface HookOptions {
  /** Also to the threads that are running now, this one included. Default: only to those that start later. */
  allThreads?: boolean | undefined;
}

/** @internal */
export class OwnHook<F extends Function> {
  readonly #hook: Hook;
  readonly #forAll: Hook;
  readonly #versionAt: number;
  #version = 0;
  #fn: F | undefined;

  constructor(hook: Hook, forAll: Hook, version: Hook) {
    this.#hook = hook;
    this.#forAll = forAll;
    this.#versionAt = Global.Hooks + version;
  }

  set(fn: F | undefined, options: HookOptions | undefined): void {
    checkOptions(options, ['allThreads']);
    checkOptional('allThreads', options?.allThreads, 'boolean');
    const message = setHook(this.#hook, fn);
    if (!options?.allThreads) return;
    // The main thread's end is noticed only once the supervisor runs.
    connect();
    storeHook(this.#forAll, message);
    Atomics.add(mem, this.#versionAt, 1);
  }

  get(): F | undefined {
    return openHook(takeHook(this.#hook));
  }

  inherit(record: number, hook: Field, version: Field): void {
    this.#version = mem[record + version];
    this.#fn = undefined;
    this.#fn = openHook(mem[record + hook] && retain(mem[record + hook]));
  }

  get current(): F | undefined {
    const version = mem[this.#versionAt];
    if (version === this.#version) return this.#fn;
    this.#version = version;
    return (this.#fn = openHook(takeHook(this.#forAll)));
  }
}
