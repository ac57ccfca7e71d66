/** Trouble that passes: the process is short of something that a new thread needs. */
import { closeSync, openSync, realpathSync } from 'node:fs';
import { devNull } from 'node:os';
import { isLackOfAddressSpace } from '../memory/address-space.js';

/** A worker's event loop takes up to six, and its modules are read through more. */
const DESCRIPTORS_TO_START = 8;
const NO_DESCRIPTORS = /^E[MN]FILE$/;
const PASSING = /^(E[MN]FILE|ENOMEM|EAGAIN|ERR_WORKER_INIT_FAILED)$/;
/** Node.js takes a file that it cannot open for one that is missing. */
const OWN_FILE_MISSING = /^Cannot find module '[^']*treadle[\w-]*\.cjs'/;
const MODULE_FILE = /\.([cm]?[jt]sx?|json)$/;
/** A chain of causes may be a cycle. */
const MOST_CAUSES = 4;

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
  const message = String((failure as Error | undefined)?.message);
  const isPassing = OWN_FILE_MISSING.test(message) || isLackOfAddressSpace(failure) || PASSING.test(codeOf(failure));
  return lackOfDescriptors() ?? lackOfFolder() ?? (isPassing ? message : undefined);
}

let hasFailedLoad = false;

function isFailedLoad(error: unknown): boolean {
  try {
    let link = error;
    for (let depth = 0; link instanceof Error && depth < MOST_CAUSES; depth++) {
      const { path = '' } = link as NodeJS.ErrnoException;
      if (NO_DESCRIPTORS.test(codeOf(link)) && MODULE_FILE.test(path)) return true;
      link = link.cause;
    }
  } catch {
    // The error is the user's, and its getters may throw.
  }
  return false;
}

/** Returns whether the error is that of a module that could not be read for lack of descriptors. Node.js never retries one. */
export function noteFailedLoad(error: unknown): boolean {
  if (!isFailedLoad(error)) return false;
  hasFailedLoad = true;
  return true;
}

/** Whether this worker must make way for a fresh one. */
export function hasLostModule(): boolean {
  return hasFailedLoad;
}
