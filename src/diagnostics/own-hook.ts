/** The trace or profile hook that applies to this thread: the one it started with, or a later one meant for all. */
import { checkOptional, checkOptions } from '../core/base/checks.js';
import { retain } from '../core/memory/heap.js';
import { connect } from '../core/process/link.js';
import { applyToAll, type Hook, openHook, setHook, takeHook, takeHookForAll, versionForAll } from '../thread/hooks.js';
import { startingHookOf } from '../thread/record.js';

/** Which threads a hook applies to. */
export interface HookOptions {
  /** Also to the threads that are running now, this one included. Default: only to those that start later. */
  allThreads?: boolean | undefined;
}

/** @internal */
export class OwnHook<F extends Function> {
  readonly #hook: Hook;
  #version = 0;
  #fn: F | undefined;

  constructor(hook: Hook) {
    this.#hook = hook;
  }

  set(fn: F | undefined, options: HookOptions | undefined): void {
    checkOptions(options, ['allThreads']);
    checkOptional('allThreads', options?.allThreads, 'boolean');
    const message = setHook(this.#hook, fn);
    if (!options?.allThreads) return;
    // The main thread's end is noticed only once the supervisor runs.
    connect();
    applyToAll(this.#hook, message);
  }

  get(): F | undefined {
    return openHook(takeHook(this.#hook));
  }

  /** Takes up the hook that this worker's new thread was given. */
  inherit(record: number): void {
    const { message, version } = startingHookOf(record, this.#hook);
    this.#version = version;
    // The last thread's hook must not stay if this one cannot be opened.
    this.#fn = undefined;
    if (message !== 0) this.#fn = openHook(retain(message));
  }

  get current(): F | undefined {
    const version = versionForAll(this.#hook);
    if (version !== this.#version) {
      this.#version = version;
      this.#fn = openHook(takeHookForAll(this.#hook));
    }
    return this.#fn;
  }
}
