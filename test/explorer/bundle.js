// Bundles the library's source into the text of one function body, with planted bugs if any are asked for.
import { build } from 'esbuild';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

const SOURCE = join(import.meta.dirname, '..', '..', 'src');
const MODULES = {
  core: [
    'base/errors',
    'memory/heap',
    'memory/memory',
    'memory/shareable',
    'memory/pages',
    'memory/thread-table',
    'wait/await',
    'wait/block',
    'wait/gate',
    'wait/serving',
    'wait/stop',
    'wait/waiter',
  ],
  sync: ['barrier', 'condition', 'critical-section', 'event', 'lock', 'rlock', 'rwlock', 'semaphore'],
  shared: ['container', 'map-store', 'queue', 'shared', 'shared-map'],
  future: ['inbox-gate'],
  group: ['select'],
  callback: ['callback'],
  'pool/state': ['checklist', 'map-state', 'page', 'pin', 'pool-state', 'recovery', 'room', 'work'],
  'pool/worker': ['dispatcher', 'retirement', 'worker-state'],
};
const ENTRY = Object.entries(MODULES)
  .flatMap(([folder, names]) => names.map((name) => `export * from './${folder}/${name}.ts';`))
  .concat(
    "export * as tasks from './pool/state/task.ts';",
    "import { upcalls } from './core/base/upcalls.ts';",
    "import { suspendSections } from './sync/critical-section.ts';",
    'upcalls.suspendSections = suspendSections;',
  )
  .join('\n');

/** `patch` replaces the text `from`, which must occur exactly once in `file`, with `to`. */
export async function bundle(patch) {
  let patched;
  if (patch) {
    const parts = (await readFile(join(SOURCE, patch.file), 'utf8')).split(patch.from);
    if (parts.length !== 2) throw new Error(`${patch.file} holds "${patch.from}" ${parts.length - 1} times, not once`);
    patched = parts.join(patch.to);
  }
  const load = ({ path }) => (patch && path === join(SOURCE, patch.file) ? { contents: patched, loader: 'ts' } : null);
  const { outputFiles } = await build({
    stdin: { contents: ENTRY, resolveDir: SOURCE, loader: 'ts' },
    plugins: [{ name: 'patch', setup: (plugin) => plugin.onLoad({ filter: /\.ts$/ }, load) }],
    // A seed must give the same run, so a map's hash is not random here.
    define: { 'process.getBuiltinModule': 'require', __filename: '"library"' },
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    target: 'esnext',
    logLevel: 'error',
  });
  return outputFiles[0].text;
}
