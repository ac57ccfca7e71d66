import assert from 'node:assert/strict';
import { BUNDLED_EXPECTED, BUNDLED_SOURCES } from './support/bundled-scenario.js';
import { esbuild } from './support/bundlers.js';
import { PLAIN_EXPECTED, PLAIN_FILES, REFUSED_FILES } from './support/plain-scenario.js';
import { assertPrinted, emptyFolder, node, project, SCRATCH, succeeded, test, writeFiles } from './support/project.js';
import { esm, EXPECTED, programFiles } from './support/scenario.js';

const ONLY_NODES_WARNINGS = /^((\(node:\d+\) .*Warning|\(Use `node).*\n)*$/;
const permission = (major) => (major === 20 ? '--experimental-permission' : '--permission');

const ITERATORS = {
  'main.js': `
    import { constant, everywhere, Queue, SharedMap, ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const [table, queue, factors] = [new SharedMap([['a', 1]]), new Queue(), constant([2])];
    everywhere(() => {});
    queue.put(5);
    const count = function* () { yield* [3, 4]; };
    const seen = [...pool.stream(count), ...table.values(), ...pool.map((n) => factors[0] * n, [1])];
    for (const items of [pool.stream(count), pool.map(Math.abs, [-6]), queue]) {
      for await (const item of items) { seen.push(item); break; }
    }
    seen.push(pool.submit(() => { throw new AggregateError([], 'm', { cause: 1 }); }).exception().cause);
    console.log(JSON.stringify(seen));`,
};

for (const major of [20, 24, 26]) {
  test(`Node.js ${major}: with frozen intrinsics`, async () => {
    const run = (files) => node(major, project(files), ['--frozen-intrinsics', 'main.js']);
    const outcome = await run(programFiles(esm));
    assertPrinted(outcome, EXPECTED, ONLY_NODES_WARNINGS);
    assert.ok(outcome.stderr.split('Warning').length <= 2, outcome.stderr);
    assertPrinted(await run(BUNDLED_SOURCES.module), BUNDLED_EXPECTED, ONLY_NODES_WARNINGS);
    assertPrinted(await run(ITERATORS), [3, 4, 1, 2, 3, 6, 5, 1], ONLY_NODES_WARNINGS);
    assertPrinted(await run(PLAIN_FILES), { ...PLAIN_EXPECTED, closure: 2000 }, ONLY_NODES_WARNINGS);
  });

  test(`Node.js ${major}: the permission model without --allow-worker gets one error, which names it`, async () => {
    const outcome = await node(major, project(REFUSED_FILES), [
      permission(major),
      '--allow-fs-read',
      SCRATCH,
      'main.js',
    ]);
    assert.match(succeeded(outcome), /^treadle cannot start threads: .*--allow-worker\n$/);
    assert.match(outcome.stderr, ONLY_NODES_WARNINGS);
  });

  test(`Node.js ${major}: a bundle that may read only its own folder`, async (t) => {
    const [cwd, out] = [project(PLAIN_FILES), emptyFolder(t)];
    for (const entry of ['main.js', 'work.js'])
      await esbuild({ cwd, entry, out, format: 'esm', outfile: `${out}/${entry}` });
    writeFiles(out, { 'package.json': '{ "type": "module" }' });
    const outcome = await node(major, out, [permission(major), '--allow-worker', '--allow-fs-read', out, 'main.js']);
    assertPrinted(outcome, PLAIN_EXPECTED, ONLY_NODES_WARNINGS);
  });
}

test('Node.js 26: the permission model with --allow-inspector runs closures', async () => {
  const flags = ['--permission', '--allow-worker', '--allow-inspector', '--allow-fs-read', SCRATCH];
  assertPrinted(await node(26, project(programFiles(esm)), [...flags, 'main.js']), EXPECTED, ONLY_NODES_WARNINGS);
});
