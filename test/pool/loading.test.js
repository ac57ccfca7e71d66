import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { DeadlockError, Event, getIdent, imported, TimeoutError } from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { makeProject, test } from '../support/harness.js';

function fileWith(t, source, name = 'work.js') {
  const folder = makeProject({ [name]: source });
  t.after(() => rmSync(folder, { recursive: true }));
  return join(folder, name);
}

const STUCK = {
  spins: (t) => imported(fileWith(t, 'for (;;); export default () => 1;')),
  'awaits for ever': (t) => imported(fileWith(t, 'await new Promise(() => {}); export default () => 1;')),
  'awaits beside a timer': (t) =>
    imported(fileWith(t, 'await new Promise(() => setInterval(() => {}, 1e3)); export default () => 1;')),
  'spins in a require': (t) => {
    const source = "while (!require('node:worker_threads').isMainThread); exports.work = () => 1;";
    return createRequire(import.meta.url)(fileWith(t, source, 'work.cjs')).work;
  },
};

test('a timeout covers an import that is stuck, and the pool goes on', async (t) => {
  const check = async ([name, make]) => {
    const pool = poolFor(t, 1);
    await assert.rejects(pool.submit({ target: make(t), timeout: 50 }).resultAsync(SOON), /its 50 ms/, name);
    assert.equal(await pool.submit(Math.abs, -1).resultAsync(SOON), 1, name);
  };
  await Promise.all(Object.entries(STUCK).map(check));
});

test('with no timeout, an import that nothing can finish fails its task or item', (t) => {
  const [pool, target] = [poolFor(t, 1), STUCK['awaits for ever'](t)];
  assert.throws(() => pool.submit(target).result(SOON), DeadlockError);
  assert.throws(() => [...pool.map(target, [1], SOON)], DeadlockError);
  assert.equal(pool.submit(Math.abs, -1).result(SOON), 1);
});

test('an abort during an import kills no worker, breaks no wait of the module, and keeps the task from running', (t) => {
  const [loading, go, controller] = [new Event(), new Event(), new AbortController()];
  const initializer = () => void (globalThis.pause = () => (loading.set(), go.wait()));
  const pool = poolFor(t, 1, { stopGrace: 0, initializer, maxTasksPerWorker: 100 });
  const target = imported(fileWith(t, 'pause(); let calls = 0; export default () => ++calls;'));
  const worker = pool.submit(getIdent).result(SOON);
  const aborted = pool.submit({ target, signal: controller.signal });
  assert.ok(loading.wait(SOON));
  controller.abort();
  assert.equal(aborted.exception(), controller.signal.reason);
  const next = pool.submit(target);
  assert.throws(() => next.result({ timeout: 100 }), TimeoutError);
  go.set();
  assert.deepEqual([next.result(SOON), pool.submit(getIdent).result(SOON)], [1, worker]);
});

test('an import that outlasts the first allowance gets a longer one', (t) => {
  const pool = poolFor(t, 1, { stopGrace: 0 });
  const target = imported(
    fileWith(t, 'await new Promise((resolve) => setTimeout(resolve, 2500)); export default () => 1;'),
  );
  for (let i = 0; i < 2; i++) assert.throws(() => pool.submit({ target, timeout: 20 }).result(SOON), /its 20 ms/);
  assert.equal(pool.submit({ target, timeout: 2000 }).result(SOON), 1);
});
