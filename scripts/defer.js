// Puts the diagnostics into the library as strings, each of which a thread compiles when it first calls into it.
import { relative, resolve } from 'node:path';
import { rollup } from 'rollup';

/** Each may export only functions. */
const ENTRIES = [
  'diagnostics/deadlocks.js',
  'diagnostics/dump.js',
  'diagnostics/heap-use.js',
  'diagnostics/timeline.js',
  'send/warnings/complaint.js',
  'send/warnings/run-checks.js',
];
/** What only they may import. Each gets a copy of its own. The three files left out are on the path of every send. */
const INNER = /^(diagnostics\/waits|send\/warnings\/(?!(check-call|place|slow)\.)[\w-]+)\.js$/;

const nameOf = (id) => relative('build', id).replaceAll('\\', '/');
const pathOf = (name) => JSON.stringify(resolve('build', name));

const leavesTheRest = {
  name: 'leaves-the-rest',
  resolveId(id, importer) {
    if (!id.startsWith('.')) return null;
    const path = resolve(importer, '..', id);
    return INNER.test(nameOf(path)) ? path : { id: nameOf(path), external: true, moduleSideEffects: false };
  },
  moduleParsed({ id, ast, isEntry }) {
    const isValue = (node) => node.type.startsWith('Export') && node.declaration?.type !== 'FunctionDeclaration';
    if (isEntry && ast.body.some(isValue)) this.error(`${id} is deferred, so it may export only functions`);
  },
};

/** A module with the same exports as the entry. Getters keep its imports live. */
async function standIn(input, plugins) {
  const build = await rollup({ input, external: (id) => id.startsWith('node:'), plugins: [leavesTheRest, ...plugins] });
  const { output } = await build.generate({ format: 'cjs', generatedCode: { constBindings: true } });
  const [{ code, exports, importedBindings }] = output;
  const imports = Object.entries(importedBindings).filter(([path]) => !path.startsWith('node:'));
  const modules = imports.map(
    ([path, names], i) => `'${path}': { ${names.map((name) => `get ${name}() { return m${i}.${name}; }`)} }`,
  );
  return `
    import { runDeferred } from ${pathOf('core/process/deferred.js')};
    ${imports.map(([path], i) => `import * as m${i} from ${pathOf(path)};`).join('')}
    let part;
    const loadPart = () => (part ??= runDeferred(${JSON.stringify(code)}, { ${modules} }));
    ${exports.map((name) => `export function ${name}(...args) { return loadPart().${name}(...args); }`).join('')}`;
}

/** A Rollup plugin for the library. It bundles each part with `plugins`. */
export function defersDiagnostics(...plugins) {
  return {
    name: 'defers-diagnostics',
    load(id) {
      if (ENTRIES.includes(nameOf(id))) return standIn(id, plugins);
      return INNER.test(nameOf(id)) ? this.error(`${id} is deferred, so only deferred files may import it`) : null;
    },
  };
}
