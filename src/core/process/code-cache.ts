/**
 * Lets workers skip compiling the library: the first thread hands them V8's code for it, in shared memory.
 * Nothing is kept on disk. A worker that finds no code, or code that V8 rejects, compiles the text.
 */
import type { Script } from 'node:vm';

/** The library's file as this thread has compiled it. */
interface Compiled {
  readonly script: Script;
  /** Names this very text. V8 itself compares only the length. */
  readonly build: string;
  readonly length: number;
}

declare const treadleCompiled: Compiled | undefined;

/** The first word of the buffer is the length of the code, and is written last. */
const HEADER = 8;

const threads = (): typeof import('node:worker_threads') => process.getBuiltinModule('node:worker_threads');

/** Calls `start`, whose worker and all its descendants get the code. That is made while the worker boots. */
export function withCodeCache<T>(start: () => T): T {
  const compiled = typeof treadleCompiled === 'object' ? treadleCompiled : undefined;
  if (compiled === undefined || threads().getEnvironmentData(compiled.build)) return start();
  // Functions that have not run are not in the code, which so is smaller than the text.
  const buffer = new SharedArrayBuffer(HEADER + compiled.length);
  threads().setEnvironmentData(compiled.build, buffer);
  const started = start();
  const code = compiled.script.createCachedData();
  if (code.length <= compiled.length) {
    new Uint8Array(buffer).set(code, HEADER);
    Atomics.store(new Int32Array(buffer, 0, 1), 0, code.length);
  }
  return started;
}

/** Runs the library's file, with the code that an ancestor of this thread has left. */
export function runWithCodeCache(file: { filename: string; exports: unknown }, build: string): void {
  const { filename } = file;
  const text = process.getBuiltinModule('node:fs').readFileSync(filename, 'utf8');
  const buffer = threads().getEnvironmentData(build) as SharedArrayBuffer | undefined;
  const length = buffer ? Atomics.load(new Int32Array(buffer, 0, 1), 0) : 0;
  const cachedData = length === 0 ? undefined : new Uint8Array(buffer!, HEADER, length);
  const wrapped = `(function(exports,module,__filename,treadleCompiled){${text}\n})`;
  const script = new (process.getBuiltinModule('node:vm').Script)(wrapped, { filename, cachedData });
  const run = script.runInThisContext() as (...args: [unknown, object, string, Compiled]) => void;
  run(file.exports, file, filename, { script, build, length: text.length });
}
