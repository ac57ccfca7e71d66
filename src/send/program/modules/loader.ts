/** What stands between the program's files and Node.js: preloads, tsx, and a test runner's own module system. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { types } from 'node:util';
import { program } from '../../../core/process/program.js';
import { boot } from '../../../core/memory/memory.js';
import { ownRequire } from '../engine/inspector.js';

let isPrepared = false;

/** The flags that load code before the program. Workers get them too. */
export function preloadFlags(): string {
  const flags = `${program().execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  return /(^| )(-r|--require|--import|--loader|--experimental-loader)\b/.test(flags) ? flags : '';
}

/** Whether this thread's modules come from a loader that no worker has. jest's shows by its cache, a Proxy. */
export function hasPrivateLoader(): boolean {
  return types.isProxy(ownRequire.cache);
}

/** Whether the program has set up a compiler for the file by itself, as `ts-node` does. No worker has that one. */
export function hasPrivateCompiler(path: string): boolean {
  if (!/\.[cm]?tsx?$/.test(path)) return false;
  if (Symbol.for('ts-node.register.instance') in process) return !preloadFlags().includes('ts-node');
  // Some versions of Node.js list their own type stripping here.
  const handler = ownRequire.extensions?.['.ts'];
  return handler !== undefined && !/^load[CM]?TS$/.test(handler.name) && preloadFlags() === '';
}

/** Call it before importing a file of the program. On Node.js 20, tsx does not hook into a worker by itself. */
export function prepareLoader(): void {
  if (isPrepared || !boot || Number.parseInt(process.versions.node) > 20) return;
  const found = /(file:\S*\/tsx\/dist\/loader\.mjs)|[ =]tsx(\/esm)?( |$)/.exec(preloadFlags());
  if (found) {
    const require = createRequire(found[1] ?? join(process.cwd(), 'index.js'));
    // The CommonJS build of this API, which `tsx/esm/api` resolves to here, looks for its hooks in the wrong folder.
    const api = join(dirname(require.resolve('tsx/package.json')), 'dist/esm/api/index.mjs');
    (require(api) as { register(): void }).register();
  }
  isPrepared = true;
}
