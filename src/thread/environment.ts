/** The `env` and `execArgv` of workers that do not share the process's: their checks, and who inherits them. */
import { Worker } from 'node:worker_threads';
import { checkArray, wrongType } from '../core/base/checks.js';
import { boot } from '../core/memory/memory.js';
import { flagName, isProcessOnly, refusedFlags } from '../core/process/flags.js';
import { flagGroups, groupFlags, program } from '../core/process/program.js';
import type { Environment } from '../core/process/worker-options.js';

/** Node.js checks a worker's flags only as it makes one. With this among them, it makes none. */
const NO_SUCH_FLAG = '--treadle-is-checking';

/** What the threads and pools that this worker starts get of its own environment, as a `Worker`'s children do. */
export function inheritedEnvironment(): Environment | undefined {
  if (!boot?.own) return undefined;
  return {
    env: boot.own.env ? { ...process.env } : undefined,
    execArgv: boot.own.execArgv ? program().execArgv : undefined,
  };
}

/** Node's error for these, which always names `NO_SUCH_FLAG` if it names nothing worse. Other runtimes may give none. */
function complaintAbout({ env = {}, execArgv = [] }: Environment): Error | undefined {
  try {
    void new Worker('', { eval: true, env, execArgv: [NO_SUCH_FLAG, ...execArgv] }).terminate();
    return undefined;
  } catch (error) {
    return refusedFlags(error) ? (error as Error) : undefined;
  }
}

function faultIn(environment: Environment): string | undefined {
  const detail = complaintAbout(environment)?.message.replace(/^.*?: /, '');
  return detail?.replace(NO_SUCH_FLAG, '').replace(/^, /, '') || undefined;
}

function checkEnv(given: unknown): Environment['env'] {
  const isObject = typeof given === 'object' && given !== null && !(Symbol.iterator in given);
  if (!isObject) throw wrongType('env', 'an object such as { ...process.env, NAME: "value" }', given);
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of entries) {
    if (typeof value !== 'string') throw wrongType(`env.${name}`, 'a string', value);
  }
  const env = Object.fromEntries(entries) as Record<string, string>;
  const fault = env.NODE_OPTIONS && faultIn({ env });
  if (fault)
    throw new RangeError(`Node.js refuses env.NODE_OPTIONS for a worker: ${fault}. Leave that flag out of env`);
  return env;
}

/** Leaves out the process's own flags that no worker takes, so that `[...process.execArgv, flag]` always works. */
function withoutProcessFlags(groups: string[][]): string[][] {
  const ofProcess = new Set(flagGroups().map(String));
  const refused = refusedFlags(complaintAbout({ execArgv: groups.flat() }) ?? {}) ?? [];
  const isNotForWorkers = ([flag]: string[]): boolean => isProcessOnly(flag) || refused.includes(flagName(flag));
  return groups.filter((group) => !(ofProcess.has(String(group)) && isNotForWorkers(group)));
}

function checkExecArgv(given: readonly string[]): string[] {
  checkArray('execArgv', given);
  for (const [index, word] of given.entries()) {
    if (typeof word !== 'string') throw wrongType(`execArgv[${index}]`, 'a string', word);
  }
  const groups = groupFlags(given);
  // Node.js would ignore such a word, and every flag after it.
  const stray = groups.find(([flag, ...values]) => !/^-+\w/.test(flag) || values.length > (flag.includes('=') ? 0 : 1));
  if (stray) {
    throw new RangeError(
      `execArgv takes only flags of Node.js, each with one value at most, but has "${stray.join(' ')}"`,
    );
  }
  const execArgv = withoutProcessFlags(groups).flat();
  const fault = faultIn({ execArgv });
  if (fault === undefined) return execArgv;
  throw new RangeError(
    `Node.js refuses this in a worker's execArgv: ${fault}. Check its spelling. A flag of V8 or of the whole process ` +
      "belongs on the process's command line, and a worker's memory is set by resourceLimits",
  );
}

/** The environment of a pool's workers. Undefined if they share the process's. */
export function checkEnvironment(given: {
  env?: unknown;
  execArgv?: readonly string[] | undefined;
}): Environment | undefined {
  const inherited = inheritedEnvironment();
  if (given.env === undefined && given.execArgv === undefined) return inherited;
  return {
    env: given.env === undefined ? inherited?.env : checkEnv(given.env),
    execArgv: given.execArgv === undefined ? inherited?.execArgv : checkExecArgv(given.execArgv),
  };
}
