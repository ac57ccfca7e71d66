/** Takes the first thread's environment data to the workers that had started before it was set. */
import { setEnvironmentData } from 'node:worker_threads';
import { SendError } from '../../core/base/errors.js';
import { upcalls } from '../../core/base/upcalls.js';
import { probeEnvironmentData } from '../../core/internals/environment-data.js';
import { boot } from '../../core/memory/memory.js';
import { hasInspector, slotsOf } from '../program/engine/session.js';

const findTable = probeEnvironmentData(slotsOf);
/** The table as it was last seen. */
const published = new Map<unknown, unknown>();
let table: Map<unknown, unknown> | undefined;
let hasProgramData = false;

/** The library's own entries are set once, and matter only to a worker that starts. */
function isOwn(key: unknown): boolean {
  return typeof key === 'string' && key.startsWith('treadle:');
}

function publish(key: unknown, value: unknown): void {
  if (value === undefined) published.delete(key);
  else published.set(key, value);
  if (isOwn(key)) return;
  hasProgramData = true;
  try {
    upcalls.repeatInWorkers(setEnvironmentData, [key, value]);
  } catch (error) {
    // It is no part of the call that is being sent, and must not fail that.
    if (!(error instanceof SendError)) throw error;
  }
}

/** Call it when the inspector has been used anyway. */
export function watchEnvironment(): void {
  if (!boot && hasInspector()) table ??= findTable();
}

export function publishEnvironment(): void {
  if (table === undefined || (!hasProgramData && table.size === published.size)) return;
  for (const [key, value] of table) if (!Object.is(published.get(key), value)) publish(key, value);
  for (const key of published.keys()) if (!table.has(key)) publish(key, undefined);
}
