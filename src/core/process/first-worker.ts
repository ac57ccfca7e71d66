/**
 * Lets a process's first worker boot while the supervisor still loads its own code. It can begin no sooner, since the
 * supervisor must be its parent: a first thread that blocks could neither stop it nor learn of its death.
 */
import { type MessagePort, type Worker, type WorkerOptions, workerData } from 'node:worker_threads';
import { mem } from '../memory/memory.js';
import { Process } from './words.js';

export interface FirstWorker {
  readonly path: string;
  readonly options: WorkerOptions;
  /** One word. */
  readonly isWanted: Int32Array;
  /** With the supervisor's end of its port. */
  started?: { worker: Worker; port: MessagePort };
}

export function offerFirstWorker(path: string, options: WorkerOptions): FirstWorker {
  return { path, options, isWanted: mem.subarray(Process.WantsFirstWorker, Process.WantsFirstWorker + 1) };
}

/** Call it once the first slot is reserved, with no limits. If the supervisor has looked already, nothing is lost. */
export function wantFirstWorker(): void {
  Atomics.store(mem, Process.WantsFirstWorker, 1);
}

/** The supervisor's thread runs this from its source before all else, so it must use nothing else of the library. */
export function startFirstWorker(first: FirstWorker | undefined): void {
  if (first === undefined || Atomics.load(first.isWanted, 0) === 0) return;
  const threads = process.getBuiltinModule('node:worker_threads');
  const { port1, port2 } = new threads.MessageChannel();
  first.options.workerData.treadleBoot.port = port2;
  try {
    const worker = new threads.Worker(first.path, { ...first.options, env: threads.SHARE_ENV, transferList: [port2] });
    first.started = { worker, port: port1 };
  } catch {
    // The usual start meets the same trouble, and knows what to do about it.
  }
}

/** For the supervisor: the worker that is booting already, if there is one. */
export function startedFirstWorker(): FirstWorker['started'] {
  return (workerData as { treadleFirst?: FirstWorker }).treadleFirst?.started;
}
