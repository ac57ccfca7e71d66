/** Which of the program's command-line flags a worker gets. */
import { flagGroups } from './program.js';

/** These say what the process as a whole is to do. */
const PROCESS_ONLY =
  /^(-[epic]|-pe|--(eval|print|interactive|check|input-type|inspect.*|debug.*|test.*|watch.*|env-file.*|run|experimental-test-coverage|experimental-config-file|cpu-prof.*|heap-prof.*))(=|$)/s;

let groups: string[][] | undefined;

export function workerFlags(): string[] {
  groups ??= flagGroups().filter(([flag]) => !PROCESS_ONLY.test(flag));
  const flags = groups.flat();
  // Node.js has warned of these flags once, and would do so again in each thread.
  if (process.permission) flags.push('--disable-warning=SecurityWarning');
  if (flags.includes('--frozen-intrinsics')) flags.push('--disable-warning=ExperimentalWarning');
  return flags;
}

function nameOf(flag: string): string {
  return flag.split('=')[0].replaceAll('_', '-');
}

/** Drops the flags that Node.js has refused, such as V8's, which apply to all threads anyway. Returns whether any went. */
export function tryDropRefusedFlags(error: unknown): boolean {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code !== 'ERR_WORKER_INVALID_EXEC_ARGV' || groups!.length === 0) return false;
  const named = message.split(/[\s,]+/).map(nameOf);
  const kept = groups!.filter(([flag]) => !named.includes(nameOf(flag)));
  // If the message names none of them, all must go.
  groups = kept.length < groups!.length ? kept : [];
  return true;
}
