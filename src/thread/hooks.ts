/** The process-wide hooks. Each is kept as a message, so that any thread can make its own copy. */
import { checkOptional } from '../core/base/checks.js';
import { release, retain } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { Global, mem } from '../core/memory/memory.js';
import { encode, open, Readers } from '../send/message.js';
import { setStartingHook } from './record.js';

/** A thread gets the first two when it starts. */
export const enum Hook {
  Trace,
  Profile,
  Except,
}

/** Each is the first of a few words, by hook. */
const enum Word {
  Message = Global.Hooks,
  /** The message for running threads, which notice that its version has changed. */
  ForAll = Message + 3,
  Version = ForAll + 2,
}

/** The functions that were set from this thread, each with a reference to its message. */
const originals = new Map<Hook, { message: number; fn: Function | undefined }>();

function storeAt(at: number, message: number): void {
  if (message !== 0) retain(message);
  const old = latched(mem, Global.HooksLatch, () => Atomics.exchange(mem, at, message));
  release(old);
}

function retainAt(at: number): number {
  if (Atomics.load(mem, at) === 0) return 0;
  return latched(mem, Global.HooksLatch, () => (mem[at] === 0 ? 0 : retain(mem[at])));
}

/** Sets the hook, and returns its message, which stays alive until this thread sets the hook again. */
export function setHook(hook: Hook, fn: Function | undefined): number {
  checkOptional('hook', fn, 'function');
  const message = fn ? encode(fn, fn.name || 'hook', Readers.Many) : 0;
  storeAt(Word.Message + hook, message);
  release(originals.get(hook)?.message ?? 0);
  originals.set(hook, { message, fn });
  return message;
}

/** Makes a message that `setHook` gave the hook of the running threads too. */
export function applyToAll(hook: Hook, message: number): void {
  storeAt(Word.ForAll + hook, message);
  Atomics.add(mem, Word.Version + hook, 1);
}

/** It changes with each `applyToAll`. */
export function versionForAll(hook: Hook): number {
  return mem[Word.Version + hook];
}

export function hasHook(hook: Hook): boolean {
  return mem[Word.Message + hook] !== 0;
}

/** A reference to the hook's message, or 0. */
export function takeHook(hook: Hook): number {
  return retainAt(Word.Message + hook);
}

export function takeHookForAll(hook: Hook): number {
  return retainAt(Word.ForAll + hook);
}

/** The function in a hook's message. It drops the caller's reference. */
export function openHook<F>(message: number): F | undefined {
  if (message === 0) return undefined;
  try {
    for (const original of originals.values()) if (original.message === message) return original.fn as F;
    return open(message, Readers.Many).value() as F;
  } finally {
    release(message);
  }
}

/** Gives a thread that is about to start the hooks that are set now. */
export function inheritHooks(record: number): void {
  inherit(record, Hook.Trace);
  inherit(record, Hook.Profile);
}

function inherit(record: number, hook: Hook.Trace | Hook.Profile): void {
  const version = versionForAll(hook);
  setStartingHook(record, hook, takeHook(hook), version);
}
