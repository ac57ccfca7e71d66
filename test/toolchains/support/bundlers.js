/**
 * Each bundler with the least set-up that makes a program for Node.js. Each bundles the file `entry` of `cwd` into
 * the folder `out`, leaves out the packages in `external`, checks that it warned of nothing, and gives the file's name.
 */
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { installed, node, SCRATCH, succeeded } from './project.js';

const tool = createRequire(join(SCRATCH, 'package.json'));
const nameFor = (format) => (format === 'esm' ? 'app.mjs' : 'app.cjs');

export async function esbuild({ cwd, entry, out, ...options }) {
  const file = nameFor(options.format);
  const fixed = { absWorkingDir: cwd, entryPoints: [entry], outfile: join(out, file), bundle: true, platform: 'node' };
  assert.deepEqual(tool('esbuild').buildSync({ ...fixed, ...options }).warnings, []);
  return file;
}

export async function webpack({ cwd, entry, out, format, mode = 'production', external = [] }) {
  const isModule = format === 'esm';
  const stats = await promisify(tool('webpack'))({
    context: cwd,
    entry: `./${entry}`,
    mode,
    target: 'node20',
    externals: Object.fromEntries(external.map((name) => [name, `${isModule ? 'module' : 'commonjs'} ${name}`])),
    output: { path: out, filename: nameFor(format), module: isModule },
    experiments: { outputModule: isModule },
  });
  assert.deepEqual([...stats.compilation.errors, ...stats.compilation.warnings].map(String), []);
  return nameFor(format);
}

export async function rollup({ cwd, entry, out, format, external }) {
  const build = await tool('rollup').rollup({
    input: join(cwd, entry),
    external,
    plugins: [tool('@rollup/plugin-node-resolve').nodeResolve(), tool('@rollup/plugin-commonjs')()],
    onwarn: (warning) => assert.fail(warning.message),
  });
  await build.write({ file: join(out, nameFor(format)), format });
  return nameFor(format);
}

export async function ncc({ cwd, entry, out, minify, external = [] }) {
  const flags = [...(minify ? ['--minify'] : []), ...external.flatMap((name) => ['--external', name])];
  const cli = installed('@vercel/ncc/dist/ncc/cli.js');
  succeeded(await node(20, cwd, [cli, 'build', entry, '--out', out, '--quiet', '--no-cache', ...flags]));
  return 'index.js';
}
