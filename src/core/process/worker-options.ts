/** The options with which Node.js starts one of the library's workers. */
import type { ResourceLimits, WorkerOptions } from 'node:worker_threads';
import { type Boot, buffer } from '../memory/memory.js';
import { workerFlags } from './flags.js';
import { program } from './program.js';

/** What a worker has in place of the process's own. */
export interface Environment {
  readonly env?: Record<string, string | undefined> | undefined;
  readonly execArgv?: string[] | undefined;
}

export interface WorkerSettings extends Environment {
  readonly resourceLimits: ResourceLimits;
}

/** All but the port and the `env`, so that it can be cloned. */
export function workerOptions(slot: number, { resourceLimits, env, execArgv }: WorkerSettings): WorkerOptions {
  const treadleBoot: Omit<Boot, 'port'> = { buffer, slot, program: execArgv ? { ...program(), execArgv } : program() };
  if (env || execArgv) treadleBoot.own = { env: env !== undefined, execArgv: execArgv !== undefined };
  // Node.js would close what the worker opened, which other threads may still use.
  return { workerData: { treadleBoot }, trackUnmanagedFds: false, execArgv: workerFlags(execArgv), resourceLimits };
}
