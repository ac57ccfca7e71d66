// What a preload opens in every worker, as a monitoring agent does.
import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

async function outputWith(preload, source, flag = '--require') {
  const files = { 'agent.cjs': `if (!require('node:worker_threads').isMainThread) { ${preload} }` };
  const program = `import { threadId } from 'node:worker_threads'; import { spawn } from 'treadle'; ${source}`;
  const { stdout, stderr, code } = await runProgram(program, { files, flags: [flag, './agent.cjs'] });
  assert.deepEqual([stderr, code], ['', 0]);
  return stdout;
}

const AGENTS = {
  interval: 'setInterval(() => {}, 1e6);',
  'timer that sets the next after some I/O':
    "const tick = () => require('node:fs').promises.stat('.').then(() => setTimeout(tick, 1)); setTimeout(tick, 1);",
  'loop that awaits timers and I/O': `(async () => {
    for (;;) await require('node:timers/promises').setTimeout(5), await require('node:fs').promises.stat('.');
  })();`,
  'timer that opens a server': "setTimeout(() => require('node:net').createServer().listen(0, '127.0.0.1'), 20);",
  server: "require('node:net').createServer().listen(0, 'localhost');",
};
for (const [name, preload] of Object.entries(AGENTS)) {
  test(`a preload's ${name} keeps no thread from ending, and the thread's own timer does`, async () => {
    const source = 'for (const n of [1, 2]) spawn(() => void setTimeout(() => console.log(n), 30)).join();';
    assert.equal(await outputWith(preload, source), '1\n2\n');
  });
}

test("a thread can wait for a preload's timer, in a worker that is reused", async () => {
  const preload = 'setInterval(() => globalThis.onTick?.(), 5);';
  const source = `const tick = () => spawn(() => new Promise((resolve) => (globalThis.onTick = () => resolve(threadId)))).result();
    console.log(tick() === tick());`;
  assert.equal(await outputWith(preload, source, '--import'), 'true\n');
});
