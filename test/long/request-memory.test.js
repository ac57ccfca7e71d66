// With no flag and no call of gc(), V8 must learn of shared memory from the library.
import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

/** The tasks are tiny, so a busy machine can bring that warning. */
const flags = ['--disable-warning=TREADLE_SLOW'];

const REQUESTS = {
  Queue: 'pool.submit((queue) => { for (let i = 0; i < 4; i++) queue.put(Buffer.alloc(2 ** 18, 1)); }, new T.Queue())',
  Shared: 'pool.submit((value) => value.set(Buffer.alloc(2 ** 20, 1)), new T.Shared(0))',
  sharedArray: 'pool.submit((bytes) => void bytes.fill(1), T.sharedArray(Uint8Array, 2 ** 20 - 1))',
};

for (const [name, request] of Object.entries(REQUESTS)) {
  for (const [way, wait] of Object.entries({ awaits: `await ${request}`, blocks: `${request}.result()` })) {
    test(`a ${name} of 1 MiB for each of 1,000 requests does not pile up in a thread that ${way}`, async (t) => {
      const { stdout, stderr, code } = await runProgram(
        `
        import * as T from 'treadle';
        const pool = new T.ThreadPoolExecutor({ maxWorkers: 2 });
        for (let i = 0; i < 1000; i++) ${wait};
        console.log(JSON.stringify(process.resourceUsage().maxRSS >> 10));`,
        { flags },
      );
      assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
      const peak = JSON.parse(stdout);
      t.diagnostic(`${peak} MiB`);
      assert.ok(peak < 600, `${peak} MiB`);
    });
  }
}

for (const [way, first] of Object.entries({
  awaits: 'await results[Symbol.asyncIterator]().next()',
  blocks: 'results[Symbol.iterator]().next()',
})) {
  test(
    `300 lazy maps with 4 MiB of results each do not pile up when they are dropped by a thread that ${way}`,
    async (t) => {
      const { stdout, stderr, code } = await runProgram(
        `
      import * as T from 'treadle';
      const pool = new T.ThreadPoolExecutor({ maxWorkers: 2 });
      const text = 'x'.repeat(2 ** 16);
      function* endless() { for (;;) yield text; }
      for (let i = 0; i < 300; i++) {
        const results = pool.map(String, endless(), { bufferSize: 64 });
        ${first};
      }
      console.log(JSON.stringify(process.resourceUsage().maxRSS >> 10));`,
        { flags, timeout: 280_000 },
      );
      assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
      const peak = JSON.parse(stdout);
      t.diagnostic(`${peak} MiB`);
      assert.ok(peak < 700, `${peak} MiB`);
    },
    { timeout: 290_000 },
  );
}
