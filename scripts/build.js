// Builds dist/. The library is one CommonJS file behind two thin facades, so that `import` and `require` share one
// copy of its state. tsc inlines the const enums, and Rollup keeps top-level constants constant, which V8 rewards.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { transformSync } from 'esbuild';
import { rollup } from 'rollup';
import { COMPACT, hideThrowingLines, textsModule } from './embed.js';

const require = createRequire(import.meta.url);
process.chdir(`${import.meta.dirname}/..`);

for (const folder of ['build', 'dist']) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [require.resolve('typescript/bin/tsc')], { stdio: 'inherit' });

// The library also runs from a string, where it has `__filename` but no `require`.
const needsNoRequire = {
  name: 'needs-no-require',
  resolveImportMeta: () => "require('node:url').pathToFileURL(__filename).href",
  renderChunk: (code) => code.replace(/\brequire\(('node:[\w/]+')\)/g, 'process.getBuiltinModule($1)'),
};

// Every thread reads the text. Without comments and spaces it compiles sooner, and in ASCII it takes one byte a character.
const compacts = { name: 'compacts', renderChunk: (code) => hideThrowingLines(transformSync(code, COMPACT).code) };

// A second entry shares the library's state, its error classes and its Queue with the first.
const usesLibrary = {
  name: 'uses-library',
  resolveId: (id) =>
    /^\.\.\/index\.js$|\/(errors|queue)\.js$/.test(id) ? { id: './index.cjs', external: true } : null,
};

// The checks get the library's state from the copy that loads them, so their file is a function of its `require`.
const usesToolkit = {
  name: 'uses-toolkit',
  resolveId: (id) => (id === '../toolkit.js' ? { id: 'toolkit', external: true } : null),
  banner: "'use strict'; module.exports = (require) => { const exports = {};",
  footer: 'return exports; };',
};

async function bundle(input, file, ...plugins) {
  const build = await rollup({
    input,
    external: (id) => id.startsWith('node:'),
    plugins: [needsNoRequire, ...plugins],
    onwarn(warning) {
      if (warning.code === 'CIRCULAR_DEPENDENCY') throw new Error(warning.message);
    },
  });
  const { output } = await build.write({ file, format: 'cjs', generatedCode: { constBindings: true } });
  return output[0].exports;
}

await bundle('build/entry/supervisor.js', 'dist/treadle-supervisor.cjs', compacts);
const names = (await bundle('build/entry/library.js', 'dist/treadle.cjs', compacts)).filter(
  (name) => name !== 'runWorker',
);
await bundle('build/send/warnings/checks/index.js', 'dist/treadle-checks.cjs', usesToolkit, compacts);
await bundle('build/entry/load.js', 'dist/load.cjs');
const clusterNames = await bundle('build/bullmq/index.js', 'dist/bullmq.cjs', usesLibrary);

const hash = createHash('sha256').update(readFileSync('dist/treadle.cjs')).digest('hex').slice(0, 16);
for (const file of ['dist/treadle.cjs', 'dist/load.cjs']) {
  writeFileSync(file, readFileSync(file, 'utf8').replace('BUILD_HASH', hash));
}

const files = {
  'texts.cjs': textsModule(
    ['treadle.cjs', 'treadle-supervisor.cjs', './treadle-checks.cjs'],
    ['acorn', 'eslint-scope'],
  ),
  'treadle-worker.cjs': "require('./load.cjs').runWorker();",
  'index.js': `import library from './load.cjs';\nexport const { ${names.join(', ')} } = library;`,
  'index.cjs': `const library = require('./load.cjs');\n${names.map((n) => `exports.${n} = library.${n};`).join('\n')}`,
  'index.d.ts': "export * from './types/index.js';",
  'bullmq.js': `import cluster from './bullmq.cjs';\nexport const { ${clusterNames.join(', ')} } = cluster;`,
  'bullmq.d.ts': "export * from './types/bullmq/index.js';",
  'types/package.json': '{ "type": "commonjs" }',
};
for (const [name, text] of Object.entries(files)) writeFileSync(`dist/${name}`, `${text}\n`);
