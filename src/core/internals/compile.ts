/** Runs text as if it stood in a file, so that its `import()` resolves from there and its source map applies. */
import Module from 'node:module';
import { compileFunction, constants } from 'node:vm';
import { probe } from './probe.js';

type Compiler = Module & { _compile(text: string, path: string, format: string): unknown };

const hasCompile = probe({
  name: 'Module.prototype._compile',
  // Bun's returns nothing, and rewrites the text.
  find: () => (!process.versions.bun && typeof (Module.prototype as Compiler)._compile === 'function') || undefined,
  loss:
    'Stack traces of a function that was sent will ignore source maps, and its import() may print a warning. ' +
    'Export the function from a module to avoid both',
});

/** Returns what the text, which is the body of a function, returns. */
export function runInFile(path: string, text: string): unknown {
  if (!hasCompile()) {
    const importModuleDynamically = constants.USE_MAIN_CONTEXT_DEFAULT_LOADER;
    return compileFunction(text, [], { filename: path, importModuleDynamically } as object)();
  }
  const module = new Module(path) as Compiler;
  module.filename = path;
  return module._compile(text, path, 'commonjs');
}
