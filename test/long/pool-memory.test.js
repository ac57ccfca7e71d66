import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

/** Each does `n` tasks. */
const LOADS = {
  awaited: [
    10_000_000,
    'for (let i = 0; i < n; i += 100) await Promise.all(hundred.map((k) => pool.submit(add, k, i)));',
  ],
  blocking: [
    10_000_000,
    'for (let i = 0; i < n; i += 100) hundred.map((k) => pool.submit(add, k, i)).forEach((f) => f.result());',
  ],
  'never read': [
    2_000_000,
    'for (let i = 0; i < n; i += 100) hundred.map((k) => pool.submit(String, k)).at(-1).result();',
  ],
  'in a lazy map': [
    10_000_000,
    'let left = n; for (const _ of pool.map((k) => k, endless())) if (--left === 0) break;',
  ],
  'as threads': [50_000, 'for (let i = 0; i < n; i++) spawn(add, "x".repeat(1000), i).join();'],
};

for (const [name, [count, load]] of Object.entries(LOADS)) {
  test(
    `memory stays flat over ${count.toLocaleString('en')} tasks, ${name}`,
    async () => {
      const source = `import { spawn, ThreadPoolExecutor } from 'treadle';
      const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
      const add = (a, b) => a + b;
      const hundred = Array.from({ length: 100 }, (_, k) => k);
      function* endless() { for (;;) yield 1; }
      async function run(n) { ${load} return process.memoryUsage.rss() / 2 ** 20; }
      console.log(JSON.stringify([await run(${count / 10}), await run(${count * 0.9})]));`;
      const { stdout, stderr } = await runProgram(source, { flags: ['--max-semi-space-size=4'], timeout: 280_000 });
      assert.equal(stderr, '');
      const [early, late] = JSON.parse(stdout);
      assert.ok(late - early < 40, `from ${early} MB to ${late} MB`);
    },
    { timeout: 290_000 },
  );
}
