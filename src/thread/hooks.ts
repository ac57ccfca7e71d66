/** The process-wide hooks. Each is kept as a message, so that any thread can make its own copy. */
import { checkOptional } from '../core/base/checks.js';
import { release, retain } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { Global, mem } from '../core/memory/memory.js';
import { encode, open, Readers } from '../send/message.js';
import { Field } from './record.js';

export const enum Hook {
  Except,
  /** For threads that start later. */
  Trace,
  Profile,
  /** For running threads, which notice that the version has changed. */
  TraceForAll,
  ProfileForAll,
  TraceVersion,
  ProfileVersion,
}

/** The functions that were set from this thread, each with a reference to its message. */
const originals = new Map<Hook, { message: number; fn: Function | undefined }>();

export function storeHook(hook: Hook, message: number): void {
  if (message !== 0) retain(message);
  release(latched(mem, Global.HooksLatch, () => Atomics.exchange(mem, Global.Hooks + hook, message)));
}

/** Returns the message, which stays alive until this thread sets the hook again. */
export function setHook(hook: Hook, fn: Function | undefined): number {
  checkOptional('hook', fn, 'function');
  const message = fn ? encode(fn, fn.name || 'hook', Readers.Many) : 0;
  storeHook(hook, message);
  release(originals.get(hook)?.message ?? 0);
  originals.set(hook, { message, fn });
  return message;
}

export function hasHook(hook: Hook): boolean {
  return mem[Global.Hooks + hook] !== 0;
}

/** A reference to the hook's message, or 0. */
export function takeHook(hook: Hook): number {
  const at = Global.Hooks + hook;
  return Atomics.load(mem, at) && latched(mem, Global.HooksLatch, () => mem[at] && retain(mem[at]));
}

/** Drops the caller's reference. */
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
  mem[record + Field.TraceVersion] = mem[Global.Hooks + Hook.TraceVersion];
  mem[record + Field.ProfileVersion] = mem[Global.Hooks + Hook.ProfileVersion];
  mem[record + Field.TraceHook] = takeHook(Hook.Trace);
  mem[record + Field.ProfileHook] = takeHook(Hook.Profile);
}
