import assert from 'node:assert/strict';
import { AtomicInt, Barrier, BrokenBarrierError, Event } from 'treadle';
import { test } from '../support/harness.js';
import { call, FORMS, lasting, LONG, outcome, parked, results, start, times, until } from './support.js';

const BROKEN = 'BrokenBarrierError';

async function gather(form, barrier, count) {
  const threads = times(count, () => start(outcome, form, barrier, 'wait'));
  await until(() => barrier.waiting === count);
  return threads;
}

async function checkRound(form, barrier) {
  const places = await results(times(barrier.parties, () => start(outcome, form, barrier, 'wait')));
  assert.deepEqual(
    places.sort(),
    times(barrier.parties, (i) => i),
  );
  assert.deepEqual([barrier.waiting, barrier.broken], [0, false]);
}

for (const form of FORMS) {
  test(`${form}: parties move in step, and the action runs once before each release`, async () => {
    const [arrivals, rounds] = [new AtomicInt(), new AtomicInt()];
    const barrier = new Barrier(3, { action: () => rounds.store(arrivals.load() / 3) });
    const party = async (form) => {
      const log = [];
      for (let round = 0; round < 50; round++) {
        arrivals.add(1);
        log.push([await call(form, barrier, 'wait'), rounds.load()]);
      }
      return log;
    };
    const logs = await results([form, form, 'blocking'].map((form) => start(party, form)));
    for (let round = 0; round < 50; round++) {
      assert.deepEqual(
        logs.map((log) => log[round]).sort(),
        times(3, (place) => [place, round + 1]),
      );
    }
  });

  test(`${form}: a barrier of one never waits`, async () => {
    const barrier = new Barrier(1);
    assert.deepEqual([await call(form, barrier, 'wait'), await call(form, barrier, 'wait', { timeout: 0 })], [0, 0]);
  });

  test(`${form}: one party's timeout breaks it for all`, async () => {
    const barrier = new Barrier(4);
    const others = await gather(form, barrier, 2);
    assert.equal(await lasting(10, () => outcome(form, barrier, 'wait', { timeout: 10 })), BROKEN);
    assert.deepEqual(await results(others), [BROKEN, BROKEN]);
    assert.deepEqual([barrier.broken, barrier.waiting], [true, 0]);
  });

  test(`${form}: the default timeout travels with it, and a wait may override it`, async () => {
    const barrier = new Barrier(2, { timeout: 5 });
    assert.deepEqual(await results([start(outcome, form, barrier, 'wait')]), [BROKEN]);
    barrier.reset();
    assert.equal(await lasting(30, () => outcome(form, barrier, 'wait', { timeout: 30 })), BROKEN);
  });

  test(`${form}: a failing action throws in its own party, and breaks the others`, async () => {
    const barrier = new Barrier(3, { action: () => JSON.parse('{') });
    const others = await gather(form, barrier, 2);
    await assert.rejects(call(form, barrier, 'wait'), SyntaxError);
    assert.deepEqual(await results(others), [BROKEN, BROKEN]);
    assert.equal(barrier.broken, true);
  });

  test(`${form}: abort breaks present and later waits, until reset`, async () => {
    const barrier = new Barrier(3);
    const others = await gather(form, barrier, 2);
    barrier.abort();
    assert.deepEqual(await results(others), [BROKEN, BROKEN]);
    await assert.rejects(call(form, barrier, 'wait'), BrokenBarrierError);
    barrier.reset();
    await checkRound(form, barrier);
  });

  test(`${form}: reset turns away those who wait, and leaves it whole`, async () => {
    const barrier = new Barrier(3);
    const others = await gather(form, barrier, 2);
    barrier.reset();
    assert.equal(barrier.broken, false);
    await checkRound(form, barrier);
    assert.deepEqual(await results(others), [BROKEN, BROKEN]);
  });

  test(`${form}: an aborted signal breaks it for the others`, async () => {
    const [barrier, controller] = [new Barrier(3), new AbortController()];
    const others = await gather(form, barrier, 1);
    const waiting = barrier.waitAsync({ signal: controller.signal });
    controller.abort('why');
    await assert.rejects(waiting, (reason) => reason === 'why');
    assert.deepEqual(await results(others), [BROKEN]);
  });

  test(`${form}: more threads than parties pass in whole rounds`, async () => {
    const [acting, go] = [new Event(), new Event()];
    const barrier = new Barrier(2, { action: () => (acting.set(), go.wait()) });
    const first = times(2, () => start(outcome, form, barrier, 'wait'));
    await acting.waitAsync();
    const second = times(2, () => start(outcome, form, barrier, 'wait'));
    await parked('Barrier', ...second);
    go.set();
    for (const round of [first, second]) assert.deepEqual((await results(round)).sort(), [0, 1]);
  });
}

test('an async party whose thread is blocked holds up no later round', async () => {
  const barrier = new Barrier(2);
  const slow = barrier.waitAsync();
  assert.equal(barrier.wait(LONG), 1);
  const nextRound = times(2, () => start(() => barrier.wait()));
  assert.deepEqual(nextRound.map((thread) => thread.result(LONG)).sort(), [0, 1]);
  barrier.abort();
  assert.equal(await slow, 0);
});

test('an action may use its own barrier, in any thread', async () => {
  const seen = new AtomicInt();
  const action = () => seen.add(barrier.parties);
  const barrier = new Barrier(1, { action });
  await results([start(() => barrier.wait()), start(() => (action(), barrier.wait())), start(action)]);
  assert.equal(seen.load(), 4);
});

test('bad arguments are refused', () => {
  for (const parties of [0, -1, 2.5, NaN]) assert.throws(() => new Barrier(parties), RangeError);
  assert.throws(() => new Barrier(), TypeError);
  for (const options of [() => {}, { action: 1 }, { timeout: '1' }, { actoin() {} }]) {
    assert.throws(() => new Barrier(2, options), TypeError);
  }
  assert.throws(() => new Barrier(1, { action: async () => {} }).wait(), TypeError);
  const barrier = new Barrier(1, { action: () => barrier.wait() });
  assert.throws(() => barrier.wait(), { name: 'DeadlockError' });
});
