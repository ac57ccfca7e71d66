/** Ways to have V8 collect garbage that need no flag from the user, and leave nothing switched on. */
import { type Context, createContext, Script } from 'node:vm';
import { isMainThread } from 'node:worker_threads';
import { collector } from '../internals/collector.js';
import { addressSpaceLeft } from './address-space.js';

/** V8 starts a collection when buffers have grown by 64 MiB since the last. */
const BALLAST_BYTES = 80 * 2 ** 20;

/** From V8 14 on, Node.js takes a buffer that V8 refuses for the end of a worker's memory, and kills the worker. */
const IS_REFUSAL_FATAL = !isMainThread && Number.parseInt(process.versions.v8) >= 14;

let checkpoint: { script: Script; context: Context } | undefined;

function allocateAndDrop(bytes: number): void {
  try {
    void new ArrayBuffer(bytes).byteLength;
  } catch {
    // V8 has then collected all that it could.
  }
}

/**
 * Starts a collection that runs in short steps, as the event loop turns. A buffer that nobody touches costs no memory.
 */
export function collectSoon(): void {
  if (addressSpaceLeft() < 16 * BALLAST_BYTES) collectNow();
  else allocateAndDrop(BALLAST_BYTES);
}

/** Makes V8 collect young objects as often as it would if a shared buffer of that size were an ordinary one. */
export function weighAsOrdinaryBuffer(bytes: number): void {
  if (addressSpaceLeft() >= 16 * BALLAST_BYTES) allocateAndDrop(Math.min(bytes, BALLAST_BYTES / 4));
}

/** Stops this thread for a full collection, which V8 makes before it refuses a buffer. */
export function collectNow(): void {
  // A `WeakRef` keeps its target until some queue of microtasks has been run. This context has an empty one of its own.
  checkpoint ??= { script: new Script(''), context: createContext({}, { microtaskMode: 'afterEvaluate' }) };
  checkpoint.script.runInContext(checkpoint.context);
  if (IS_REFUSAL_FATAL) collector()?.();
  else allocateAndDrop(2 ** 52);
}
