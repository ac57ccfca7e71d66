import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { test as nodeTest } from 'node:test';

export const ROOT = join(import.meta.dirname, '..', '..');

/** Far longer than any wait that works, so that only a hang reaches it. */
export const PATIENCE = 60_000;

/** A test with a timeout. The runner has a longer one for each file, which also ends a blocked main thread. */
export function test(name, fn, options) {
  return nodeTest(name, { timeout: 2 * PATIENCE, ...options }, fn);
}

/** Writes files to a new folder inside the package, where `treadle` resolves to the build. */
export function makeProject(files) {
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.tmp', 'project-'));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/**
 * Runs a command to its end, and kills it if it hangs. `onSpawn` gets the child.
 * A busy machine can make any loop of sends slow, so `TREADLE_SLOW` is left out of stderr unless `showsSlow` is set.
 */
export function runCommand(command, args, { onSpawn, env, showsSlow, timeout = PATIENCE, ...options } = {}) {
  const childEnv = { ...process.env, NODE_TEST_CONTEXT: undefined, ...env };
  const child = spawn(command, args, { env: childEnv, timeout, killSignal: 'SIGKILL', ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  onSpawn?.(child);
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => {
      if (!showsSlow) output.stderr = output.stderr.replace(/^Warning \[TREADLE_SLOW\] .*\n/gm, '');
      resolve({ ...output, code, signal });
    });
  });
}

/** Runs `source` as the entry file of a child process, beside `files`. Gives `{ stdout, stderr, code, signal }`. */
export async function runProgram(source, { files, entry = 'main.js', flags = [], args = [], ...options } = {}) {
  const folder = makeProject({ ...files, [entry]: source });
  try {
    return await runCommand(process.execPath, [...flags, entry, ...args], { cwd: folder, ...options });
  } finally {
    // Windows holds a process's working folder for a moment after it has ended.
    await rm(folder, { recursive: true, force: true, maxRetries: 10 });
  }
}
