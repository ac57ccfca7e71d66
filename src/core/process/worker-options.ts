/** The options with which Node.js starts one of the library's workers. */
import type { ResourceLimits, WorkerOptions } from 'node:worker_threads';
import { type Boot, buffer } from '../memory/memory.js';
import { workerFlags } from './flags.js';
import { program } from './program.js';

/** All but the port and the shared environment, so that it can be cloned. */
export function workerOptions(slot: number, resourceLimits: ResourceLimits): WorkerOptions {
  const treadleBoot: Omit<Boot, 'port'> = { buffer, slot, program: program() };
  // Node.js would close what the worker opened, which other threads may still use.
  return { workerData: { treadleBoot }, trackUnmanagedFds: false, execArgv: workerFlags(), resourceLimits };
}
