/** Trouble that passes: the process is short of something that a new thread needs. */
import { closeSync, openSync, realpathSync } from 'node:fs';
import { devNull } from 'node:os';
import { isLackOfAddressSpace } from '../memory/address-space.js';

/** A worker's event loop takes up to six, and its modules are read through more. */
const DESCRIPTORS_TO_START = 8;
const NO_DESCRIPTORS = /^E[MN]FILE$/;

function codeOf(error: unknown): string {
  return String((error as NodeJS.ErrnoException | null | undefined)?.code);
}

/** The cause and the remedy, if too few descriptors are left to start a thread. */
export function lackOfDescriptors(): string | undefined {
  const opened: number[] = [];
  try {
    while (opened.length < DESCRIPTORS_TO_START) opened.push(openSync(devNull, 'r'));
  } catch (error) {
    if (NO_DESCRIPTORS.test(codeOf(error)))
      return `The process has too many open files (${codeOf(error)}). Close some descriptors, or raise \`ulimit -n\``;
  } finally {
    for (const fd of opened) closeSync(fd);
  }
  return undefined;
}

function lackOfFolder(): string | undefined {
  try {
    // `process.cwd()` answers from a cache.
    realpathSync.native('.');
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      return 'The working folder has been removed (ENOENT). Move to one that exists with process.chdir()';
  }
  return undefined;
}

/** Why a thread could not start, if the cause is one that passes. */
export function shortageBehind(failure: unknown): string | undefined {
  // Node.js takes a package that it cannot open for one that is missing.
  const isOwnFile = /^Cannot find module '[^']*treadle[\w-]*\.cjs'/.test(
    String((failure as Error | undefined)?.message),
  );
  const isPassing =
    isOwnFile ||
    isLackOfAddressSpace(failure) ||
    /^(E[MN]FILE|ENOMEM|EAGAIN|ERR_WORKER_INIT_FAILED)$/.test(codeOf(failure));
  return lackOfDescriptors() ?? lackOfFolder() ?? (isPassing ? (failure as Error).message : undefined);
}

let hasFailedLoad = false;

/** Node.js remembers for good a module that it could not read. Returns whether this error is that, for lack of descriptors. */
export function noteFailedLoad(error: unknown): boolean {
  try {
    for (let depth = 0; error instanceof Error && depth < 4; depth++, error = error.cause) {
      const { path = '' } = error as NodeJS.ErrnoException;
      if (NO_DESCRIPTORS.test(codeOf(error)) && /\.([cm]?[jt]sx?|json)$/.test(path)) return (hasFailedLoad = true);
    }
  } catch {
    // The error is the user's, and its getters may throw.
  }
  return false;
}

/** Whether this worker must make way for a fresh one. */
export function hasLostModule(): boolean {
  return hasFailedLoad;
}
