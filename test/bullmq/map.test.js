import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { runProgram, test } from '../support/harness.js';
import { IDLE_INPUTS } from '../support/idle-inputs.js';
import { setUp } from './cluster.js';
import * as tasks from './tasks.js';

const range = (length) => Array.from({ length }, (_, i) => i);

test('a map over two machines uses both, and loses nothing when one is killed', async (t) => {
  const { cluster, addMachine, nextMeeting, at } = await setUp(t);
  const [first, second] = [addMachine(), addMachine()];
  const results = cluster.map(tasks.meet, range(20).map(at), { chunkSize: 1 }).toArrayAsync();
  const held = [await nextMeeting(), await nextMeeting(), await nextMeeting(), await nextMeeting()];
  assert.deepEqual(new Set(held.map(({ pid }) => pid)), new Set([first.pid, second.pid]));
  first.kill('SIGKILL');
  for (const meeting of held) if (meeting.pid === second.pid) meeting.answer();
  for (let left = 18; left > 0; left--) (await nextMeeting()).answer();
  assert.deepEqual(await results, range(20));
});

test('every result comes once, in order or not, with progress, and no job is left', async (t) => {
  const { cluster, queue, addMachine } = await setUp(t);
  for (let i = 0; i < 2; i++) addMachine();
  const items = range(30_000);
  let last;
  assert.deepEqual(await cluster.map('echo', items, { onProgress: (now) => (last = now) }).toArrayAsync(), items);
  assert.deepEqual(last, { completed: 30_000, total: 30_000 });
  const unordered = await cluster.map(tasks.echo, items, { ordered: false, bufferSize: 5000 }).toArrayAsync();
  assert.deepEqual(
    unordered.sort((a, b) => a - b),
    items,
  );
  assert.deepEqual(await cluster.map(tasks.echo, []).toArrayAsync(), []);
  await cluster.shutdownAsync();
  assert.deepEqual(Object.values(await queue.getJobCounts()).filter(Boolean), []);
});

test('an endless input is read a bounded distance ahead, and closed when the loop is left', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  for (const [options, most] of [
    [{ bufferSize: 50 }, 50],
    [{ chunkSize: 3 }, 64 * 3],
    [{}, 64 * 1000],
  ]) {
    let [read, isClosed] = [0, false];
    const endless = function* () {
      try {
        for (;;) yield read++;
      } finally {
        isClosed = true;
      }
    };
    for await (const n of cluster.map(tasks.echo, endless(), options)) {
      assert.ok(read - n <= most, `${read} were read at ${n}`);
      if (n === 500) break;
    }
    assert.ok(isClosed);
  }
});

test('results come while an async input is idle, and leaving the loop closes it', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  for (const [name, make] of Object.entries(IDLE_INPUTS)) {
    const { input, add, isClosed } = make();
    const results = cluster.map(tasks.echo, input, { chunkSize: 100 });
    add(1);
    for await (const item of results) {
      if (Number(item) === 3) break;
      add(Number(item) + 1);
    }
    assert.ok(await isClosed(), name);
  }
});

test('a failing item, an item that is no data and an error of the input each throw at their position', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  const broken = function* () {
    yield* range(7);
    throw new Error('the input');
  };
  for (const [items, pattern] of [
    [range(20), /seven/],
    [[...range(7), () => {}], /items\[7\]/],
    [broken(), /the input/],
  ]) {
    const seen = [];
    await assert.rejects(async () => {
      for await (const n of cluster.map(tasks.fail, items, { chunkSize: 5 })) seen.push(n);
    }, pattern);
    assert.deepEqual(seen, range(7));
  }
});

test('an array is copied at the call, and any other item before the next is read', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  const expected = range(200).map((n) => ({ n }));
  const items = structuredClone(expected);
  const results = cluster.map(tasks.echo, items);
  for (const item of items.splice(0)) item.n = -1;
  assert.deepEqual(await results.toArrayAsync(), expected);
  function* reusing(item = {}) {
    for (const n of range(200)) yield Object.assign(item, { n });
  }
  assert.deepEqual(await cluster.map(tasks.echo, reusing(), { chunkSize: 50 }).toArrayAsync(), expected);
});

test('the input is closed when an item fails or cannot be sent, and at a shutdown', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  let closings = 0;
  async function* endless(item) {
    try {
      for (;;) yield item;
    } finally {
      closings++;
    }
  }
  await assert.rejects(cluster.map(tasks.fail, endless(7)).toArrayAsync(), /seven/);
  await assert.rejects(cluster.map(tasks.echo, endless(Symbol())).toArrayAsync(), { name: 'SendError' });
  assert.equal(closings, 2);
  const stream = Readable.from(endless(1));
  const closed = new Promise((resolve) => stream.on('close', resolve));
  const loop = cluster.map(tasks.echo, stream, { bufferSize: 4 })[Symbol.asyncIterator]();
  await loop.next();
  await assert.rejects(cluster.shutdownAsync(), /before a map had read all of its input/);
  await closed;
  assert.equal(closings, 3);
});

test('a failure that nobody reads is printed, and an idle executor lets the process end', async (t) => {
  const { place, addMachine } = await setUp(t);
  addMachine();
  const { stderr, code } = await runProgram(`import { ClusterExecutor } from 'treadle/bullmq';
    new ClusterExecutor({ tasks: { fail() {} }, ...${JSON.stringify(place)} }).map('fail', [7]);`);
  assert.match(stderr, /nobody read it:\nRangeError: seven/);
  assert.equal(code, 1);
});
