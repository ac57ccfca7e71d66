import assert from 'node:assert/strict';
import {
  Barrier,
  Condition,
  criticalSection,
  Event,
  Lock,
  OwnerDiedError,
  RLock,
  RWLock,
  Shared,
  sharedArray,
  sleep,
  TaskThread,
} from 'treadle';
import { test } from '../support/harness.js';
import { heapUse } from '../support/heap.js';
import { call, FORMS, isFree, LONG, outcome, parked, results, start, until, visit, waiter } from './support.js';

/** `held` is what the dying thread takes, `wanted` what the others ask for, and `owner` has `recover`. */
const CASES = {
  Lock: (owner = new Lock()) => ({ kind: 'Lock', owner, held: [owner], wanted: owner }),
  'nested RLock': (owner = new RLock()) => ({ kind: 'RLock', owner, held: [owner, owner], wanted: owner }),
  'RWLock.read': (owner = new RWLock()) => ({ kind: 'RWLock', owner, held: [owner.read], wanted: owner.write }),
  'RWLock.write': (owner = new RWLock()) => ({ kind: 'RWLock', owner, held: [owner.write], wanted: owner.read }),
  Condition: (owner = new RLock()) => ({ kind: 'RLock', owner, held: [owner], wanted: new Condition(owner) }),
};

/** Starts a thread that calls `around(stay)`, and stays in there. Gives a function that makes it die. */
function doomed(around) {
  const [isIn, exit] = [new Event(), sharedArray(Int32Array, 1)];
  const stay = () => {
    isIn.set();
    // A wait of the library's would give up the locks of a critical section.
    Atomics.wait(exit, 0, 0);
    process.exit(3);
  };
  const thread = start(around, stay);
  assert.equal(isIn.wait(LONG), true);
  return (how) => {
    if (how === 'terminate()') thread.terminate();
    else {
      Atomics.store(exit, 0, 1);
      Atomics.notify(exit, 0);
    }
    assert.equal(thread.exception(LONG).name, 'ThreadDiedError');
  };
}

for (const how of ['terminate()', 'process.exit()']) {
  for (const [name, make] of Object.entries(CASES)) {
    test(`${name}, ${how}: present and later acquirers get OwnerDiedError until recover()`, async () => {
      const { kind, owner, held, wanted } = make();
      const kill = doomed((stay) => (held.forEach((lock) => lock.acquire()), stay()));
      const waiters = FORMS.map((form) => start(visit, form, wanted));
      await parked(kind, ...waiters);
      owner.recover();
      assert.equal(wanted.tryAcquire(), false, 'recover() leaves a live holder alone');
      kill(how);
      assert.deepEqual(await results(waiters), ['OwnerDiedError', 'OwnerDiedError']);
      for (const form of FORMS) await assert.rejects(call(form, wanted, 'acquire', LONG), OwnerDiedError);
      assert.throws(() => wanted.tryAcquire(), { code: 'ERR_TREADLE_OWNER_DIED', message: /recover\(\)/ });
      owner.recover();
      for (const form of FORMS) assert.equal(await visit(form, wanted, LONG), true);
      assert.equal(isFree(held[0]), true);
    });
  }

  test(`criticalSection, ${how}: a dead holder's lock is reported, and the others are let go`, () => {
    const [sound, orphan] = [new Lock(), new Lock()];
    doomed((stay) => criticalSection(orphan, stay))(how);
    assert.throws(() => criticalSection([sound, orphan], () => {}), OwnerDiedError);
    assert.equal(sound.locked, false);
    orphan.recover();
    assert.equal(
      criticalSection([sound, orphan], () => 'in'),
      'in',
    );
  });

  test(`Shared, ${how}: a death inside update() changes nothing and holds nobody up`, async () => {
    const value = new Shared([1]);
    const kill = doomed((stay) => value.update((list) => (list.push(2), stay())));
    const next = await waiter('Shared', 'blocking', value, 'update', (list) => [...list, 3]);
    kill(how);
    assert.deepEqual(next.result(LONG), [1, 3]);
  });

  test(`Barrier, ${how}: the death of a waiting party breaks it`, async () => {
    const barrier = new Barrier(4);
    const kill = doomed((stay) => (barrier.waitAsync(), stay()));
    const others = FORMS.map((form) => start(outcome, form, barrier, 'wait'));
    await parked('Barrier', ...others);
    kill(how);
    assert.deepEqual(await results(others), ['BrokenBarrierError', 'BrokenBarrierError']);
    barrier.reset();
    assert.deepEqual(await Promise.all([0, 1, 2, 3].map(() => barrier.waitAsync(LONG))), [0, 1, 2, 3]);
  });
}

test('Barrier: terminating a blocked party breaks it', async () => {
  const barrier = new Barrier(3);
  const victim = await waiter('Barrier', 'blocking', barrier, 'wait');
  const survivor = barrier.waitAsync();
  victim.terminate();
  await assert.rejects(survivor, { name: 'BrokenBarrierError' });
  assert.equal(victim.exception(LONG).name, 'ThreadDiedError');
});

test('Barrier: a death inside the action breaks it', async () => {
  const barrier = new Barrier(2, { action: () => process.exit(1) });
  const survivor = barrier.waitAsync();
  const actor = start(() => barrier.wait());
  await assert.rejects(survivor, { name: 'BrokenBarrierError' });
  assert.equal(actor.exception(LONG).name, 'ThreadDiedError');
});

test('Condition: a dead waiter uses up no notification', async () => {
  const condition = new Condition();
  const wait = () => condition.with(() => condition.wait());
  const victim = start(wait);
  await parked('Condition', victim);
  const survivor = start(wait);
  await parked('Condition', survivor);
  victim.terminate();
  assert.equal(victim.exception(LONG).name, 'ThreadDiedError');
  condition.with(() => condition.notify());
  assert.equal(survivor.result(LONG), true);
});

test("Condition: dead waiters' entries are freed by the next wait or notify", async () => {
  const condition = new Condition();
  const entries = () => heapUse().blocksByBin[4] ?? 0;
  const killWaiter = async () => {
    const victim = start(() => condition.with(() => condition.wait()));
    await parked('Condition', victim);
    victim.terminate();
    victim.exception(LONG);
  };
  for (const use of [() => condition.notify(), () => condition.wait({ timeout: 0 })]) {
    await killWaiter();
    const before = entries();
    condition.with(use);
    assert.ok(entries() < before);
  }
});

test('Lock: a dead waiter uses up no release', async () => {
  const lock = new Lock();
  lock.acquire();
  const victim = await waiter('Lock', 'blocking', lock, 'acquire');
  const survivor = await waiter('Lock', 'blocking', lock, 'acquire');
  victim.terminate();
  await until(() => !victim.isAlive);
  assert.equal(victim.exception().name, 'ThreadDiedError');
  lock.release();
  assert.equal(survivor.result(LONG), true);
});

for (const [name, make] of Object.entries(CASES)) {
  test(`${name}: a holder that returns or throws has not died, and the lock stays held`, async () => {
    for (const throws of [false, true]) {
      const { owner, held, wanted } = make();
      const target = () => {
        held.forEach((lock) => lock.acquire());
        if (throws) throw new RangeError('planned');
      };
      const holder = new TaskThread({ target }).start();
      assert.equal(holder.exception(LONG)?.message, throws ? 'planned' : undefined);
      owner.recover();
      for (const form of FORMS) assert.equal(await call(form, wanted, 'acquire', { timeout: 2 }), false);
    }
  });
}

test('a later death on the same worker does not taint what an earlier thread left held', async () => {
  const lock = new Lock();
  start(() => lock.acquire()).join(LONG);
  const victim = start(() => sleep(Infinity));
  await parked('sleep', victim);
  victim.terminate();
  assert.equal(victim.exception(LONG).name, 'ThreadDiedError');
  assert.equal(lock.tryAcquire(), false);
  lock.release();
});
