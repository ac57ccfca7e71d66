import assert from 'node:assert/strict';
import { Barrier, Condition, Event, Lock, Queue, RLock, RWLock, Semaphore, sleep, sleepAsync } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { call, FORMS, lasting, LONG, outcome, parked, start } from '../../sync/support.js';

const held = (kind, lock) => (lock.acquire(), { kind, object: lock, method: 'acquire', end: () => lock.release() });

/** Each makes a wait that lasts until `end` is called, and then gives `gives`. */
const WAITS = {
  Lock: () => held('Lock', new Lock()),
  RLock: () => held('RLock', new RLock()),
  RWLock: () => held('RWLock', new RWLock().write),
  Semaphore: () => held('Semaphore', new Semaphore()),
  Event: (object = new Event()) => ({ kind: 'Event', object, method: 'wait', end: () => object.set() }),
  Queue: (object = new Queue()) => ({ kind: 'Queue', object, method: 'get', end: () => object.put(true) }),
  Barrier: (object = new Barrier(2)) => ({
    kind: 'Barrier',
    object,
    method: 'wait',
    end: () => object.wait(),
    gives: 0,
  }),
  Condition: (object = new Condition()) => ({
    kind: 'Condition',
    object,
    method: 'wait',
    end: () => object.with(() => object.notify()),
  }),
};

for (const form of FORMS) {
  for (const [name, make] of Object.entries(WAITS)) {
    test(`${name}, ${form}: a timeout above 2^31 ms does not fire early`, async () => {
      for (const timeout of [2 ** 31 + 1, 2 ** 32 + 1, Number.MAX_VALUE]) {
        const { kind, object, method, end, gives = true } = make();
        const thread = start(async () => {
          if (kind === 'Condition') object.acquire();
          return outcome(form, object, method, { timeout });
        });
        await parked(kind, thread);
        // A timer that overflows fires after 1 ms.
        assert.equal(thread.join({ timeout: 10 }), false);
        end();
        assert.equal(thread.result(LONG), gives);
      }
    });
  }

  test(`${form}: a sleep runs its full length, and refuses what is not a duration`, async () => {
    await lasting(12.5, () => call(form, { sleep, sleepAsync }, 'sleep', 12.5));
    await assert.rejects(call(form, { sleep, sleepAsync }, 'sleep', '5'), TypeError);
    await assert.rejects(call(form, { sleep, sleepAsync }, 'sleep', NaN), RangeError);
  });
}

test('a jump of the wall clock changes no wait', async () => {
  // A test cannot set the system's clock, so it replaces the only view that JavaScript has of it.
  const clock = `
    const RealDate = Date;
    let jumps = 0;
    const now = () => RealDate.now() + ++jumps * Number(process.env.JUMP);
    globalThis.Date = class extends RealDate {
      static now = now;
      constructor(...args) { super(...(args.length > 0 ? args : [now()])); }
    };`;
  const source = `
    import './clock.js';
    import { Condition, Event, Lock, Queue, sleep, sleepAsync } from 'treadle';
    const [lock, condition, options] = [new Lock(), new Condition(), { timeout: 20 }];
    lock.acquire();
    condition.acquire();
    const waits = [
      () => sleep(20), () => sleepAsync(20),
      () => lock.acquire(options), () => lock.acquireAsync(options),
      () => new Event().wait(options), () => new Event().waitAsync(options),
      () => new Queue().get(options), () => new Queue().getAsync(options),
      () => condition.waitFor(() => false, options), () => condition.waitForAsync(() => false, options),
    ];
    for (const wait of waits) {
      const began = performance.now();
      await Promise.resolve().then(wait).catch((error) => { if (error.name !== 'EmptyError') throw error; });
      console.log(performance.now() - began >= 20);
    }`;
  for (const JUMP of ['3600000', '-3600000']) {
    const { stdout, stderr, code } = await runProgram(source, { files: { 'clock.js': clock }, env: { JUMP } });
    assert.deepEqual({ stdout, stderr, code }, { stdout: 'true\n'.repeat(10), stderr: '', code: 0 });
  }
});

test('a pending async wait keeps the process alive, and a finished one does not', async () => {
  const { stdout, code } = await runProgram(`
    import { Event } from 'treadle';
    const event = new Event();
    setTimeout(() => event.set(), 30).unref();
    event.waitAsync({ timeout: 2 ** 40 }).then(console.log);`);
  assert.deepEqual({ stdout, code }, { stdout: 'true\n', code: 0 });
});
