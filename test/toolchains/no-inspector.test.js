import assert from 'node:assert/strict';
import { assertPrinted, MAJORS, node, project, SCRATCH, test } from './support/project.js';

const files = {
  'work.js': `export const square = (n) => n * n; export const release = (lock) => lock.release();`,
  // What a Node.js that was built without the inspector does.
  'no-inspector.cjs': `
    const Module = require('node:module');
    const load = Module._load;
    Module._load = function (id, ...rest) {
      if (!/^(node:)?inspector/.test(id)) return load.call(this, id, ...rest);
      throw Object.assign(new Error('Inspector is not available'), { code: 'ERR_INSPECTOR_NOT_AVAILABLE' });
    };`,
  'main.js': `
    import { imported, Lock, SendError, spawn, ThreadPoolExecutor } from 'treadle';
    const url = new URL('./work.js', import.meta.url);
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const lock = new Lock();
    lock.acquire();
    spawn(imported(url, 'release'), lock).result();
    const refusal = (start) => {
      try { start(() => lock.locked); } catch (error) {
        return error instanceof SendError && (/captures lock.*inspector.*imported\\(/s.test(error.message) || error.message);
      }
    };
    console.log(JSON.stringify({
      refused: [refusal(spawn), refusal((fn) => pool.submit(fn))],
      locked: lock.locked,
      imported: [spawn(imported(url, 'square'), 2).result(), ...pool.map(imported(url, 'square'), [3])],
      plain: [spawn((n) => Math.sqrt(n), 16).result(), pool.submit((l) => l.with(() => 5), lock).result()],
      nested: spawn((start, fn) => start(fn, 6).result(), spawn, imported(url, 'square')).result(),
      error: spawn(() => { try { null.x; } catch (error) { return error; } }).result() instanceof TypeError,
    }));`,
};
const expected = { refused: [true, true], locked: false, imported: [4, 9], plain: [4, 5], nested: 36, error: true };
const ONLY_NODES_WARNINGS = /^((\(node:\d+\) .*Warning|\(Use `node).*\n)+$/;

for (const major of MAJORS) {
  test(`Node.js ${major}: with no node:inspector`, async () => {
    assertPrinted(await node(major, project(files), ['--require', './no-inspector.cjs', 'main.js']), expected);
  });

  test(`Node.js ${major}: under the permission model`, async () => {
    const flags = [major === 20 ? '--experimental-permission' : '--permission', '--allow-worker'];
    const outcome = await node(major, project(files), [...flags, '--allow-fs-read', SCRATCH, 'main.js']);
    assertPrinted(outcome, expected, ONLY_NODES_WARNINGS);
    assert.equal(outcome.stderr.match(/SecurityWarning/g).length, 1);
  });
}
