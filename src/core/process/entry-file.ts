/** Finds the program's entry file, which no thread may run again. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';

function resolveFile(name: string): string {
  const path = resolve(name);
  try {
    return createRequire(path).resolve(path);
  } catch {
    return path;
  }
}

/** pm2 starts a file of its own, which loads the one that a variable names. Child processes inherit that variable. */
function managedFile(launcher: string): string | undefined {
  const managed = process.env.pm_exec_path;
  try {
    return managed && readFileSync(launcher, 'utf8').includes('pm_exec_path') ? resolveFile(managed) : undefined;
  } catch {
    return undefined;
  }
}

export function findEntry(): string | undefined {
  const isEval = isMainThread && process.execArgv.some((flag) => /^(-e|-p|-pe|--eval|--print)(=|$)/.test(flag));
  if (isEval || !process.argv[1]) return undefined;
  const launcher = resolveFile(process.argv[1]);
  // Other managers load a CommonJS program as the main module.
  const main = process.mainModule;
  const isLoadedAsMain = main?.id === '.' && typeof main.filename === 'string';
  return managedFile(launcher) ?? (isLoadedAsMain ? resolveFile(main.filename) : launcher);
}
