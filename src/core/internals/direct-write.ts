/** Writes to a descriptor past any mock or tracer of `node:fs`, as Node's own streams for pipes and terminals do. */
import fs from 'node:fs';

// Taken now, so that a later replacement does not count.
const { writeSync, writevSync } = fs;

/** Node's own functions call into its binding. Their text is all that tells them from a wrapper. */
function isNodesOwn(fn: Function): boolean {
  return Function.prototype.toString.call(fn).includes('binding.writeBuffer');
}

const wasWrappedEarlier = !isNodesOwn(writeSync) && isNodesOwn(writevSync);

/** Writes from `offset` on, and returns how many bytes the descriptor took. */
export function writeDirectly(fd: number, data: Uint8Array, offset: number): number {
  return wasWrappedEarlier ? writevSync(fd, [data.subarray(offset)]) : writeSync(fd, data, offset);
}
