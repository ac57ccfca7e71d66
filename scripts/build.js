// Builds dist/. The library is one CommonJS file behind two thin facades, so that `import` and `require` share one
// copy of its state. tsc inlines the const enums, and Rollup keeps top-level constants constant, which V8 rewards.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { rollup } from 'rollup';

const require = createRequire(import.meta.url);
process.chdir(`${import.meta.dirname}/..`);

for (const folder of ['build', 'dist']) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [require.resolve('typescript/bin/tsc')], { stdio: 'inherit' });

// A program that bundles the library as ESM has no `require` or `__filename`. It must still load, to say what is wrong.
const survivesBundling = {
  name: 'survives-bundling',
  resolveImportMeta: () =>
    "(typeof __filename === 'string' ? require('node:url').pathToFileURL(__filename).href : undefined)",
  renderChunk: (code) => code.replace(/\brequire\(('node:[\w/]+')\)/g, 'process.getBuiltinModule($1)'),
};

async function bundle(input, file) {
  const build = await rollup({
    input,
    external: (id) => id.startsWith('node:'),
    plugins: [survivesBundling],
    onwarn(warning) {
      if (warning.code === 'CIRCULAR_DEPENDENCY') throw new Error(warning.message);
    },
  });
  const { output } = await build.write({ file, format: 'cjs', generatedCode: { constBindings: true } });
  return output[0].exports;
}

await bundle('build/entry/supervisor.js', 'dist/treadle-supervisor.cjs');
const names = (await bundle('build/entry/library.js', 'dist/treadle.cjs')).filter((name) => name !== 'runWorker');

const files = {
  'treadle-worker.cjs': "require('./treadle.cjs').runWorker();",
  'index.js': `import library from './treadle.cjs';\nexport const { ${names.join(', ')} } = library;`,
  'index.cjs': `const library = require('./treadle.cjs');\n${names.map((n) => `exports.${n} = library.${n};`).join('\n')}`,
  'index.d.ts': "export * from './types/index.js';",
  'types/package.json': '{ "type": "commonjs" }',
};
for (const [name, text] of Object.entries(files)) writeFileSync(`dist/${name}`, `${text}\n`);
