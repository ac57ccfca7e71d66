/** Marking the things that a send moves instead of copying. */
import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { checkArray, wrongType } from '../../core/base/checks.js';

const marked = new WeakSet<object>();

export function isMarkedToMove(thing: object): boolean {
  return marked.has(thing);
}

function markInside(root: unknown): void {
  const seen = new Set([root]);
  for (const value of seen) {
    if (typeof value !== 'object' || value === null || types.isProxy(value)) continue;
    if (types.isArrayBuffer(value) || value instanceof MessagePort) marked.add(value);
    else if (ArrayBuffer.isView(value)) {
      // A small Buffer lies in a pool with others, which must stay.
      if (!Buffer.isBuffer(value) || value.byteLength === value.buffer.byteLength) seen.add(value.buffer);
    } else if (types.isMap(value)) value.forEach((item, key) => seen.add(key).add(item));
    else if (types.isSet(value)) value.forEach((item) => seen.add(item));
    else for (const field of Object.values(Object.getOwnPropertyDescriptors(value))) seen.add(field.value);
  }
}

/**
 * Marks buffers and ports to be moved, not copied, when they are next sent. The sender's are then detached.
 * @param buffers What to move. Default: every `ArrayBuffer` and `MessagePort` in `value`.
 * @returns `value`
 */
export function transfer<T>(value: T, buffers?: readonly (ArrayBufferLike | MessagePort)[]): T {
  if (buffers === undefined) markInside(value);
  else checkArray('buffers', buffers);
  for (const thing of buffers ?? []) {
    if (!types.isArrayBuffer(thing) && !(thing instanceof MessagePort)) {
      throw wrongType('Each thing to move', 'an ArrayBuffer or a MessagePort', thing);
    }
  }
  for (const thing of buffers ?? []) marked.add(thing);
  return value;
}
