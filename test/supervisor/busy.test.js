// What needs no answer from the supervisor.
import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

// The inspector can make the supervisor block, until a file appears.
const STALL = `import { Session } from 'node:inspector';
  import { once } from 'node:events';
  import { existsSync, writeFileSync } from 'node:fs';
  const supervisorId = once(process, 'worker').then(([worker]) => worker.threadId);
  async function stallSupervisor() {
    const [session, id] = [new Session(), await supervisorId];
    const expression = \`{ const fs = process.getBuiltinModule('node:fs'), word = new Int32Array(new SharedArrayBuffer(4));
      fs.writeFileSync('stalled', ''); while (!fs.existsSync('go')) Atomics.wait(word, 0, 0, 5); }\`;
    const message = JSON.stringify({ id: 1, method: 'Runtime.evaluate', params: { expression } });
    session.connect();
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      if (workerInfo.title.startsWith('[worker ' + id + ']')) session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
    while (!existsSync('stalled')) await sleepAsync(5);
    return () => (writeFileSync('go', ''), session.disconnect());
  }`;

test('a large result arrives while the supervisor is busy', async () => {
  const { stdout, stderr } = await runProgram(`import { sleepAsync, spawn, ThreadPoolExecutor } from 'treadle'; ${STALL}
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const make = (megabytes) => new Uint8Array(megabytes << 20);
    // The first large result of a worker fetches the port that the others come by.
    await pool.submit(make, 40);
    spawn(make, 1).join();
    const resume = await stallSupervisor();
    const results = [
      await spawn(make, 1).future,
      await pool.submit(make, 2),
      await pool.submit({ target: make, args: [20], timeout: 1e6 }),
      ...pool.map(make, [30]),
      await pool.submit((length) => 'x'.repeat(length), 40 << 20),
    ];
    resume();
    console.log(results.map(({ length }) => length >> 20).join());`);
  assert.deepEqual([stdout, stderr], ['1,2,20,30,40\n', '']);
});

test('large results that nobody will read leave the port that they came by', async () => {
  const { stdout, stderr } = await runProgram(
    `import { sleepAsync, ThreadPoolExecutor } from 'treadle';
     const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
     const megabytes = () => (gc(), process.memoryUsage.rss() / 2 ** 20);
     const results = pool.map(() => new Uint8Array(40 << 20).fill(1), Array(8).fill(0), { chunkSize: 1 });
     let full;
     for await (const _ of results) {
       await pool.submit(() => {});
       full = megabytes();
       break;
     }
     while (megabytes() > full - 240) await sleepAsync(50);
     console.log('freed');`,
    { flags: ['--expose-gc'] },
  );
  assert.deepEqual([stdout, stderr], ['freed\n', '']);
});
