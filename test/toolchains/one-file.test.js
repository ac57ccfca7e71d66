import { BUNDLED_EXPECTED, BUNDLED_SOURCES } from './support/bundled-scenario.js';
import { esbuild, ncc, rollup, webpack } from './support/bundlers.js';
import { assertPrinted, emptyFolder, node, project, test } from './support/project.js';

/** The bundler, the kind of source, the bundler's options, and the versions of Node.js that run the result. */
const VARIANTS = [
  ...['esm', 'cjs'].flatMap((format) => [
    [esbuild, 'module', { format }, [20]],
    [esbuild, 'module', { format, keepNames: true }, [22]],
    [esbuild, 'module', { format, minify: true }, [20, 26]],
    [esbuild, 'module', { format, minify: true, keepNames: true }, [24]],
    [webpack, 'module', { format }, [24]],
    [rollup, 'module', { format }, [20]],
  ]),
  [esbuild, 'commonjs', { format: 'cjs', minify: true }, [20]],
  [webpack, 'commonjs', { format: 'cjs' }, [20]],
  [webpack, 'module', { format: 'cjs', mode: 'development' }, [20]],
  [rollup, 'commonjs', { format: 'cjs' }, [24]],
  [ncc, 'commonjs', {}, [20]],
  [ncc, 'module', { minify: true }, [24]],
];

for (const [bundler, type, options, majors] of VARIANTS) {
  test(`one file from ${bundler.name}, ${type} source, ${JSON.stringify(options)}`, async (t) => {
    const out = emptyFolder(t);
    const file = await bundler({ cwd: project(BUNDLED_SOURCES[type], type), entry: 'main.js', out, ...options });
    for (const major of majors) assertPrinted(await node(major, out, [file]), BUNDLED_EXPECTED);
  });
}

test('two bundles in one program share one library, and workers run the preloads', async (t) => {
  const cwd = project({
    'work.js': `
      import { currentThread, Lock } from 'treadle';
      export const work = (lock) => [lock instanceof Lock, currentThread().name, globalThis.preloaded];`,
    'main.js': `
      import { imported, Lock, Thread } from 'treadle';
      const url = new URL('./work/app.mjs', import.meta.url);
      const thread = new Thread({ name: 'named', target: imported(url, 'work'), args: [new Lock()] }).start();
      console.log(JSON.stringify([thread.result(), (await import(url)).work(new Lock())[0]]));`,
    'first.cjs': `globalThis.preloaded = ['required'];`,
    'second.mjs': `globalThis.preloaded.push('imported');`,
  });
  const out = emptyFolder(t);
  await esbuild({ cwd, entry: 'work.js', out: `${out}/work`, format: 'esm' });
  const file = await esbuild({ cwd, entry: 'main.js', out, format: 'esm' });
  const preloads = ['--require', `${cwd}/first.cjs`, '--import', `${cwd}/second.mjs`];
  for (const major of [20, 26]) {
    assertPrinted(await node(major, out, [...preloads, file]), [[true, 'named', ['required', 'imported']], true]);
  }
});
