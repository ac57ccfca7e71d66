/**
 * Runs a part of the library that the build has turned into a string, so that a thread compiles it only if it needs it.
 * `scripts/defer.js` writes the call. The string is in the library's own file, since a process that asks for a dump may
 * have no descriptor left, and its `node_modules` may have been replaced.
 */
import { compileFunction, runInThisContext } from 'node:vm';

const PARAMETERS = ['exports', 'require'];

/** @param modules What the part imports of the rest, by path. */
export function runDeferred(text: string, modules: Readonly<Record<string, object>>): object {
  // A test runner may have given the library globals of its own, and `compileFunction` knows only the real ones.
  const isInSandbox = runInThisContext('Object') !== Object;
  const run = isInSandbox
    ? new Function(...PARAMETERS, text)
    : compileFunction(text, PARAMETERS, { filename: __filename });
  const exports = {};
  run(exports, (path: string) => modules[path]);
  return exports;
}
