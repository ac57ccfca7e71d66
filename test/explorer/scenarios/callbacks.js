import assert from 'node:assert/strict';

/** The owner makes a callback, and gives a handle to each caller by a queue. `runs` has the argument of each call. */
const scenario = (plan) => (library, t) => {
  const [handles, runs] = [new library.Queue(), t.log()];
  const share = (callers, body = (n) => n) => {
    const handle = library.callback((n) => (runs.push(n), body(n)));
    for (let i = 0; i < callers; i++) handles.put(handle);
    return handle;
  };
  const call = async (handle, n) => assert.equal(await t.either(handle(n), 'result'), n);
  const after = () => assert.equal(new Set(runs.read()).size, runs.read().length, 'A call ran twice');
  return { after, ...plan({ library, t, handles, runs, share, call }) };
};

export const callbacks = {
  'callback: calls reach an owner that blocks or awaits': scenario(({ library, t, handles, share, call }) => {
    const done = new library.Queue();
    const owner = async () => {
      share(3);
      for (let i = 0; i < 3; i++) await t.either(done, 'get');
    };
    const caller = (first) => async () => {
      const handle = handles.get();
      for (const n of [first, first + 1]) {
        t.dawdle();
        await call(handle, n);
      }
      done.put(1);
    };
    return { threads: [owner, caller(10), caller(20), caller(30)] };
  }),

  'callback: a getter that serves passes its wake-up on': scenario(({ library, t, handles, share }) => {
    const [items, taken] = [new library.Queue(), new library.Event()];
    const owner = () => {
      share(1, (n) => (taken.wait(), n));
      while (items.get() === 'first') items.put('first');
    };
    const other = () => {
      assert.equal(items.get(), 'first');
      taken.set();
    };
    const caller = async () => {
      const handle = handles.get();
      t.dawdle();
      const future = handle(1);
      t.pick(t.step, () => t.pause(t.soon() / 8))();
      items.put('first');
      await t.either(future, 'result');
      items.put('last');
    };
    return { threads: [owner, other, caller] };
  }),

  'callback: a timeout strikes on time among calls that wait': scenario(({ library, t, handles, share, runs }) => {
    const [never, done] = [new library.Event(), new library.Event()];
    const [TIMEOUT, NAP] = [5000, 2000];
    const owner = () => {
      share(1, (n) => (never.wait({ timeout: NAP }), n));
      const began = t.now();
      assert.equal(never.wait({ timeout: TIMEOUT }), false);
      const time = t.now() - began;
      assert.ok(time >= TIMEOUT && time < TIMEOUT + 1.5 * NAP, `The timeout came after ${time} ms`);
      done.wait();
    };
    const caller = async () => {
      const handle = handles.get();
      const calls = [1, 2, 3, 4, 5, 6].map((n) => handle(n));
      await t.either(calls.at(-1), 'result');
      assert.deepEqual(runs.read(), [1, 2, 3, 4, 5, 6]);
      done.set();
    };
    return { threads: [owner, caller] };
  }),

  'callback: two threads call each other from their callbacks': scenario(({ library, t }) => {
    const [handles, done] = [new library.Queue(), new library.Event()];
    const countDown = (n, self, other) => (n === 0 ? 0 : 1 + other(n - 1, other, self).result());
    const first = async () => {
      handles.put(library.callback(countDown));
      await t.either(done, 'wait');
    };
    const second = async () => {
      const other = handles.get();
      assert.equal(await t.either(other(4, other, library.callback(countDown)), 'result'), 4);
      done.set();
    };
    return { threads: [first, second] };
  }),

  'callback: the owner ends or dies among calls': scenario(({ library, t, handles, share, runs }) => {
    const never = new library.Event();
    const owner = async () => {
      share(2);
      t.dieWithin(600);
      await t.either(never, 'wait', { timeout: t.soon() });
      library.serving.server?.close();
    };
    const caller = (first) => async () => {
      const handle = handles.get();
      t.dawdle();
      for (const [i, future] of [handle(first), handle(first + 1)].reverse().entries()) {
        const error = await t.either(future, 'exception');
        if (error) assert.match(error.message, /has (ended|died)/);
        else assert.ok(runs.read().includes(first + 1 - i), 'A call that never ran has a result');
      }
    };
    return { threads: [caller(10), caller(20), owner] };
  }),

  'callback: a caller dies in a call': scenario(({ library, t, handles, share, call }) => {
    const done = new library.Event();
    const owner = () => (share(2), t.either(done, 'wait'));
    const victim = () => {
      const handle = handles.get();
      t.dieWithin(150);
      handle(1);
    };
    const survivor = async () => {
      const handle = handles.get();
      t.dawdle();
      await call(handle, 2);
      done.set();
    };
    return { threads: [owner, victim, survivor] };
  }),
};
