import assert from 'node:assert/strict';
import { Event } from 'treadle';
import { test } from '../support/harness.js';
import { call, elsewhere, FORMS, lasting, LONG, parked, results, start, times, waiter } from './support.js';

test('set and clear may be repeated, from any thread', () => {
  const event = new Event();
  assert.equal(event.isSet, false);
  for (const step of ['clear', 'set', 'set', 'clear', 'clear', 'set']) {
    elsewhere(() => event[step]());
    assert.equal(event.isSet, step === 'set');
  }
});

for (const form of FORMS) {
  test(`${form}: a set releases present and later waiters`, async () => {
    const event = new Event();
    const threads = times(3, () => start(call, form, event, 'wait'));
    await parked('Event', ...threads);
    event.set();
    assert.deepEqual(await results(threads), [true, true, true]);
    assert.equal(await call(form, event, 'wait', { timeout: 0 }), true);
    assert.equal(await call(form, event, 'wait'), true);
  });

  test(`${form}: a set that is cleared at once still releases those who waited`, async () => {
    const event = new Event();
    const threads = times(3, () => start(call, form, event, 'wait'));
    await parked('Event', ...threads);
    event.set();
    event.clear();
    assert.deepEqual(await results(threads), [true, true, true]);
    assert.equal(await call(form, event, 'wait', { timeout: 1 }), false);
  });

  test(`${form}: a timeout gives false, and a negative one does not block`, async () => {
    const event = new Event();
    assert.equal(await lasting(15, () => call(form, event, 'wait', { timeout: 15 })), false);
    assert.equal(await call(form, event, 'wait', { timeout: -5 }), false);
    await assert.rejects(call(form, event, 'wait', 5), { name: 'TypeError', message: /timeout/ });
  });

  test(`${form}: an abort ends only its own wait`, async () => {
    const [event, controller] = [new Event(), new AbortController()];
    const aborted = event.waitAsync({ signal: controller.signal });
    const [here, there] = [event.waitAsync(), await waiter('Event', form, event, 'wait')];
    controller.abort('why');
    await assert.rejects(aborted, (reason) => reason === 'why');
    event.set();
    assert.deepEqual([there.result(LONG), await here], [true, true]);
  });
}

test('an async waiter sees a set and clear that came while its thread was blocked', async () => {
  const event = new Event();
  const waiting = event.waitAsync({ timeout: 1 });
  elsewhere(() => (event.set(), event.clear()));
  assert.equal(await waiting, true);
});

test('a blocking wait refuses a signal, which could never fire', () => {
  assert.throws(() => new Event().wait({ signal: new AbortController().signal }), TypeError);
});
