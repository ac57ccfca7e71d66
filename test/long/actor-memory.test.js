import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

/** Each makes `n` calls, or actors. */
const LOADS = {
  'calls, awaited': [1_000_000, 'for (let i = 0; i < n; i++) await actor.call.echo({ i });'],
  'async calls, blocking': [1_000_000, 'for (let i = 0; i < n; i++) actor.call.later("x" + i).result();'],
  'calls that are never read': [
    1_000_000,
    'for (let i = 0; i < n; i += 100) hundred.map((k) => actor.call.echo([k])).at(-1).result();',
  ],
  // A thread whose event loop never turns collects dropped handles only after some 60,000, which is no leak.
  'streams that are left': [
    30_000,
    'for (let i = 0; i < n; i++) { for (const _ of actor.call.endless()) break; await new Promise(setImmediate); }',
  ],
  'actors that are shut down': [
    5000,
    'for (let i = 0; i < n; i++) { const own = new Actor(Service); await own.call.echo(i); own.shutdown(); }',
  ],
};

for (const [name, [count, load]] of Object.entries(LOADS)) {
  test(
    `memory stays flat over ${count.toLocaleString('en')} ${name}`,
    async () => {
      const source = `import { Actor } from 'treadle';
      class Service {
        echo(value) { return value; }
        async later(value) { return value; }
        *endless() { for (;;) yield 'item'; }
      }
      const actor = new Actor(Service);
      const hundred = Array.from({ length: 100 }, (_, k) => k);
      async function run(n) { ${load} return process.memoryUsage.rss() / 2 ** 20; }
      console.log(JSON.stringify([await run(${count / 5}), await run(${count * 0.8})]));`;
      const { stdout, stderr } = await runProgram(source, { flags: ['--max-semi-space-size=4'], timeout: 280_000 });
      assert.equal(stderr, '');
      const [early, late] = JSON.parse(stdout);
      assert.ok(late - early < 40, `from ${early} MB to ${late} MB`);
    },
    { timeout: 300_000 },
  );
}
