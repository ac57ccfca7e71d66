/** Marking the things that a send moves instead of copying. */
import type { FileHandle } from 'node:fs/promises';
import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { checkArray, wrongType } from '../../core/base/checks.js';
import { hasMessagingMethod } from '../../core/internals/messaging.js';

const marked = new WeakSet<object>();

export function isMarkedToMove(thing: object): boolean {
  return marked.has(thing);
}

/** A port, a `FileHandle` or a web stream. Every `AbortSignal` has the method, and hardly any can be moved. */
export function isMovable(value: object): boolean {
  if (value instanceof MessagePort) return true;
  return !Array.isArray(value) && hasMessagingMethod(value, 'transfer') && !(value instanceof AbortSignal);
}

function markInside(root: unknown): void {
  const seen = new Set([root]);
  for (const value of seen) {
    if (typeof value !== 'object' || value === null || types.isProxy(value)) continue;
    if (types.isArrayBuffer(value) || (!ArrayBuffer.isView(value) && isMovable(value))) marked.add(value);
    else if (ArrayBuffer.isView(value)) {
      // A small Buffer lies in a pool with others, which must stay.
      if (!Buffer.isBuffer(value) || value.byteLength === value.buffer.byteLength) seen.add(value.buffer);
    } else if (types.isMap(value)) value.forEach((item, key) => seen.add(key).add(item));
    else if (types.isSet(value)) value.forEach((item) => seen.add(item));
    else for (const field of Object.values(Object.getOwnPropertyDescriptors(value))) seen.add(field.value);
  }
}

/**
 * Marks buffers, ports, file handles and web streams to be moved, not copied, when they are next sent. The sender's are then detached.
 * @param buffers What to move. Default: all such things in `value`.
 * @returns `value`
 */
export function transfer<T>(
  value: T,
  buffers?: readonly (ArrayBufferLike | MessagePort | FileHandle | ReadableStream | WritableStream | TransformStream)[],
): T {
  if (buffers === undefined) markInside(value);
  else checkArray('buffers', buffers);
  for (const thing of buffers ?? []) {
    if (!types.isArrayBuffer(thing) && !(Object(thing) === thing && isMovable(thing))) {
      throw wrongType('Each thing to move', 'an ArrayBuffer, a MessagePort, a FileHandle or a web stream', thing);
    }
  }
  for (const thing of buffers ?? []) marked.add(thing);
  return value;
}
