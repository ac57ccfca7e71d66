import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const SUPPORT = new URL('../support/heap.js', import.meta.url);

async function passes(source) {
  const imports = `import assert from 'node:assert/strict';
    import { callback, Event, Queue, spawn, ThreadPoolExecutor } from 'treadle';
    import { collectGarbage, heapInUse, heapReturnsTo } from '${SUPPORT}';`;
  const result = await runProgram(imports + source, { flags: ['--expose-gc'] });
  assert.deepEqual(result, { stdout: '', stderr: '', code: 0, signal: null });
}

for (const [way, read] of [
  ['blocks', 'future.result()'],
  ['awaits', 'await future'],
]) {
  test(`100,000 dropped callbacks leave memory flat, on a thread that ${way}`, () =>
    passes(`
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      const callAll = (callbacks) => callbacks.map((each) => each()).reduce((sum, call) => sum + call.result(), 0);
      function make() {
        const kilobyte = new Array(128).fill(0.5);
        // Its closure holds its own handle.
        const handle = callback(() => handle && kilobyte.length);
        return handle;
      }
      const peaks = [];
      for (let round = 0; round < 5; round++) {
        for (let batch = 0; batch < 200; batch++) {
          const future = pool.submit(callAll, Array.from({ length: 100 }, make));
          assert.equal(${read}, 12_800);
        }
        gc();
        peaks.push([process.memoryUsage().heapUsed, heapInUse()]);
      }
      // To keep them all would take 150 MB here, and 3.2 MB of the shared heap.
      assert.ok(peaks.every(([own, shared]) => own < 60e6 && shared < 1.5e6), JSON.stringify(peaks));
    `));
}

test('a closure is let go once no other thread has its handle, and the shared heap returns to its size', () =>
  passes(`
    const use = (handle) => {
      const values = [handle(1), handle({ n: 2 }), handle(-1).exception()];
      return values[1].result();
    };
    async function round() {
      const closure = (value) => { if (value === -1) throw new Error('bad'); return value; };
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      const handle = callback(closure);
      await pool.submit(use, handle);
      await pool.terminateAsync();
      return new WeakRef(closure);
    }
    const letsGo = async (closure) => { while (closure.deref()) await collectGarbage(); };
    await letsGo(await round());
    const before = heapInUse();
    await letsGo(await round());
    await heapReturnsTo(before);
  `));

test('a call goes on when every handle is collected in the middle of it', () =>
  passes(`
    const [handles, dropped] = [new Queue(), new Event()];
    const caller = spawn(async () => {
      const call = handles.get()();
      for (let i = 0; i < 3; i++) await new Promise((resolve) => setImmediate(() => resolve(gc())));
      dropped.set();
      return await call;
    });
    handles.put(callback(async () => {
      await dropped.waitAsync();
      await collectGarbage();
      return 'still here';
    }));
    assert.equal(await caller.future, 'still here');
  `));

test('a caller that never reads its calls keeps none of them', () =>
  passes(`
    let most = 0;
    const note = callback((text) => void (most = Math.max(most, text ? 0 : heapInUse())));
    spawn(() => {
      for (let i = 0; i < 100; i++) {
        for (let j = 0; j < 1000; j++) note('some text');
        note().result();
      }
    }).result();
    assert.ok(most < 1e6, String(most));
  `));
