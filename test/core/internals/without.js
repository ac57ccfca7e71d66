// Runs a program on a Node.js that lacks a private member: a preload takes it away in every thread.
import { runProgram } from '../../support/harness.js';

const IMPORTS = `import { Event, Queue, spawn, ThreadPoolExecutor } from 'treadle';
  import { threadId } from 'node:worker_threads';\n`;
const WARNING = /^Warning \[TREADLE_RUNTIME\] (.+?): Node\.js .*\n/gm;

/** Gives `{ stdout, stderr, code }`, and in `warnings` the members that were warned of, which `stderr` leaves out. */
export async function runWithout(removal, source, { files, flags = [], ...options } = {}) {
  const { stdout, stderr, code } = await runProgram(IMPORTS + source, {
    ...options,
    files: { ...files, 'remove.cjs': removal },
    flags: [...flags, '--require', './remove.cjs'],
  });
  const warnings = [...stderr.matchAll(WARNING)].map(([, name]) => name);
  return { stdout, stderr: stderr.replace(WARNING, ''), code, warnings };
}

/** What `runWithout` gives for a program that ends well. */
export function printed(stdout, ...warnings) {
  return { stdout, stderr: '', code: 0, warnings };
}

/** A removal that leaves the main thread alone. */
export function inWorkers(removal) {
  return `if (!require('node:worker_threads').isMainThread) { ${removal} }`;
}
