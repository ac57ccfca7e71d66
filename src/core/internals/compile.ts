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

function moduleAt(path: string): Compiler {
  return Object.assign(new Module(path) as Compiler, { filename: path });
}

/** Returns what the text, which is the body of a function, returns. */
export function runInFile(path: string, text: string): unknown {
  if (!hasCompile()) {
    const importModuleDynamically = constants.USE_MAIN_CONTEXT_DEFAULT_LOADER;
    return compileFunction(text, [], { filename: path, importModuleDynamically } as object)();
  }
  return moduleAt(path)._compile(text, path, 'commonjs');
}

/** Has Node.js load a map for the file. It keeps that for as long as the object that this returns lives. */
export function loadSourceMap(path: string, url: string): object | undefined {
  if (!hasCompile()) return undefined;
  const module = moduleAt(path);
  module._compile(`//# source${'MappingURL'}=${url}`, path, 'commonjs');
  return module;
}
