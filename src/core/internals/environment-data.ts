/** The table behind `setEnvironmentData`. Node.js copies it only into a worker that starts, and has no way to list it. */
import { types } from 'node:util';
import { getEnvironmentData } from 'node:worker_threads';
import type { ReadSlots } from './function-slots.js';
import { probe } from './probe.js';

export function probeEnvironmentData(readSlots: ReadSlots): () => Map<unknown, unknown> | undefined {
  return probe({
    name: "getEnvironmentData's environmentData",
    find() {
      const table = readSlots(getEnvironmentData).scopes[0].object.environmentData;
      return types.isMap(table) ? table : undefined;
    },
    loss: 'A worker that has started will not see later calls of setEnvironmentData(). Make them in everywhere()',
  });
}
