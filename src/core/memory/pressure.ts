/** Making shared buffers count towards garbage collection. */

const LARGE = 2 ** 20;
const ENOUGH = 2 ** 27;

/**
 * V8 does not count shared buffers towards its next collection, so a thread that only ever drops those would keep
 * them all. An ordinary buffer that nobody touches does count, and costs no memory.
 */
export function countTowardsCollection(bytes: number): void {
  if (bytes >= LARGE) void new ArrayBuffer(Math.min(bytes, ENOUGH)).byteLength;
}
