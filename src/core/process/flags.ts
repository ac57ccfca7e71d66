/** Which of the program's command-line flags a worker gets. */
import { flagGroups } from './program.js';

/** These say what the process as a whole is to do. A profile's name is one: all threads would write to that one file. */
const PROCESS_ONLY =
  /^(-[epic]|-pe|--(eval|print|interactive|check|input-type|inspect.*|debug.*|test.*|watch.*|env-file.*|run|experimental-test-coverage|experimental-(default-)?config-file|(cpu|heap)-prof-name))$/;
const PERMISSION_FLAG = /^--((experimental-)?permission$|allow-(?!natives))/;

let groups: string[][] | undefined;

export function flagName(flag: string): string {
  return flag.split('=')[0].replaceAll('_', '-');
}

export function isProcessOnly(flag: string): boolean {
  return PROCESS_ONLY.test(flagName(flag));
}

/** Every thread gets these, whatever its other flags. */
export function permissionFlags(): string[] {
  return flagGroups()
    .filter(([flag]) => PERMISSION_FLAG.test(flag))
    .flat();
}

/** @param own A pool's `execArgv`, in place of the program's flags. */
export function workerFlags(own: readonly string[] | undefined): string[] {
  groups ??= flagGroups().filter(([flag]) => !isProcessOnly(flag));
  const flags = own ? [...permissionFlags(), ...own] : groups.flat();
  // Node.js has warned of these flags once, and would do so again in each thread.
  if (process.permission) flags.push('--disable-warning=SecurityWarning');
  if (flags.includes('--frozen-intrinsics')) flags.push('--disable-warning=ExperimentalWarning');
  return flags;
}

/** The names in Node's complaint about a worker's flags. Undefined for any other error. */
export function refusedFlags(error: unknown): string[] | undefined {
  const { code, message } = error as NodeJS.ErrnoException;
  return code === 'ERR_WORKER_INVALID_EXEC_ARGV' ? message.split(/[\s,]+/).map(flagName) : undefined;
}

/** Drops the flags that Node.js has refused, such as V8's, which apply to all threads anyway. Returns whether any went. */
export function tryDropRefusedFlags(error: unknown): boolean {
  const named = refusedFlags(error);
  if (named === undefined || groups!.length === 0) return false;
  const kept = groups!.filter(([flag]) => !named.includes(flagName(flag)));
  // If the message names none of them, all must go.
  groups = kept.length < groups!.length ? kept : [];
  return true;
}
