// The last steps of a thread: clean-up, hooks, fields, and what the next thread of its worker finds.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import {
  AtomicInt,
  DaemonThread,
  DeadlockError,
  Event,
  ExpiringTaskThread,
  setExceptHook,
  setProfile,
  setTrace,
  sleep,
  sleepAsync,
  spawn,
  Thread,
  transfer,
} from 'treadle';
import { SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

test('a background wait that a request breaks does not cut the clean-up short', () => {
  class Service extends DaemonThread {
    isReady = new Event();
    async iterate() {
      void sleepAsync(Infinity);
      const nap = sleepAsync(Infinity);
      this.isReady.set();
      await nap;
    }
    async tearDown() {
      await delay(20);
      this.isFlushed = true;
    }
  }
  const service = new Service().start();
  assert.ok(service.isReady.wait(SOON));
  service.stop();
  assert.deepEqual([service.result(SOON), service.isFlushed], [undefined, true]);

  class Search extends ExpiringTaskThread {
    async run() {
      const nap = sleepAsync(Infinity);
      void sleepAsync(Infinity);
      await nap;
    }
    onExpiry() {
      return delay(20, 'best');
    }
  }
  assert.equal(new Search({ expiry: 200 }).start().result(SOON), 'best');
});

test('a tearDown that nothing can settle fails its daemon', (t) => {
  setExceptHook(() => {});
  t.after(() => setExceptHook(undefined));
  class Stuck extends DaemonThread {
    iterate() {
      this.stop();
    }
    tearDown() {
      return new Promise(() => {});
    }
  }
  assert.ok(new Stuck().start().exception(SOON) instanceof DeadlockError);
});

test('a thread waits for the promises of its last hooks, and runs its exit listeners, before it shows as ended', () => {
  const finished = new AtomicInt();
  const work = async () => (await delay(10), finished.add(1));
  setTrace(({ type }) => type === 'end' && work());
  setProfile(work);
  const thread = spawn(() => void process.on('exit', () => (sleep(10), finished.add(1))));
  setTrace(undefined);
  setProfile(undefined);
  assert.deepEqual([thread.join(SOON), finished.load()], [true, 3]);
});

test("a worker is not reused while something unref'd could still act in it", () => {
  const LEAVERS = [
    () => delay(1e6, 0, { ref: false }),
    () => new BroadcastChannel('left').unref(),
    () => new MessageChannel().port1.on('message', () => {}).unref(),
  ];
  // Limits of their own keep these threads off other tests' workers.
  const idAfter = (fn) => new Thread({ target: () => (fn(), threadId), stackSize: 3 << 20 }).start().result(SOON);
  const nothing = () => {};
  assert.equal(idAfter(nothing), idAfter(nothing));
  for (const leave of LEAVERS) assert.notEqual(idAfter(leave), idAfter(nothing));
});

test('fields come back beside one that cannot be moved, to a sealed object, and leave other threads as they are', () => {
  class Job extends Thread {
    count = 0;
    port = null;
    helper = spawn(() => {});
    go = new Event();
    async run() {
      this.go.wait();
      this.helper.join();
      const { port1 } = new MessageChannel();
      this.port = transfer(port1);
      await new Promise((resolve) => port1.once('close', resolve).close());
      this.count++;
    }
  }
  const job = new Job();
  const { helper } = job;
  job.start().go.set();
  assert.deepEqual([job.result(SOON), job.count, job.helper === helper], [undefined, 1, true]);
  assert.throws(() => job.port, { name: 'SendError' });

  class Counter extends Thread {
    count = 0;
    run() {
      this.count++;
    }
  }
  for (const counter of [Object.seal(new Counter()).start(), Object.seal(new Counter().start())])
    assert.deepEqual([counter.join(SOON), counter.count++, counter.count], [true, 1, 2]);
});

test('a thread that a beforeExit listener starts keeps the process alive', async () => {
  const { stdout, code } = await runProgram(`import { sleep, spawn } from 'treadle';
    spawn(() => {}).join();
    process.once('beforeExit', async () => (await null, spawn(() => (sleep(50), console.log('flushed')))));`);
  assert.deepEqual([stdout, code], ['flushed\n', 0]);
});

test('output goes on after a pipeline has destroyed stdout', async () => {
  const { stdout } = await runProgram(`import { createReadStream } from 'node:fs';
    import { pipeline } from 'node:stream/promises';
    import { spawn } from 'treadle';
    spawn(() => pipeline(createReadStream('missing'), process.stdout).catch(() => console.log('same'))).join();
    spawn(() => console.log('next')).join();`);
  assert.equal(stdout, 'same\nnext\n');
});

test(
  'a failure that cannot be printed still ends its thread and sets the exit code',
  async () => {
    const { stdout, code } = await runProgram(`import { closeSync, openSync } from 'node:fs';
    import { spawn } from 'treadle';
    spawn(() => {}).join();
    closeSync(2);
    if (openSync('/dev/full', 'w') !== 2) process.exit(3);
    console.log(spawn(() => JSON.parse('{')).join(), spawn(() => process.exit()).join(), spawn(() => 'on').result());`);
    assert.deepEqual([stdout, code], ['true true on\n', 1]);
  },
  { skip: process.platform !== 'linux' && 'It needs /dev/full' },
);
