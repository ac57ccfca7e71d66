import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { createServer, connect } from 'node:net';
import { inspect } from 'node:util';
import * as T from 'treadle';
import { Actor, Event, FullError, Future, SendError, sleepAsync, spawn, ThreadPoolExecutor, transfer } from 'treadle';
import { test } from '../support/harness.js';
import { actorTest } from './support.js';

class Counter {
  #count;
  log = [];
  twice = () => this.#count * 2;
  constructor(start = 0) {
    this.#count = start;
  }
  get count() {
    return this.#count;
  }
  add(n = 1) {
    this.#count += n;
    return this.#count;
  }
  note(entry) {
    this.log.push(entry);
  }
  async slowly(entry) {
    this.log.push(`begin ${entry}`);
    await sleepAsync(2);
    this.log.push(`end ${entry}`);
  }
  hold(started, go) {
    started.set();
    go.wait();
  }
  fail() {
    throw new RangeError('too far', { cause: 7 });
  }
}

const logOf = (actor) => actor.submit((counter) => counter.log);

/** Keeps the actor busy until the returned event is set. */
function occupy(actor) {
  const [started, go] = [new Event(), new Event()];
  actor.call.hold(started, go);
  started.wait();
  return go;
}

actorTest('an object keeps its state, private fields and arrow fields in its own thread', async (start) => {
  const counter = start(Counter, 10);
  const early = counter.call.add(1);
  assert.ok(early instanceof Future);
  assert.deepEqual([early.result(), await counter.call.add(2), await counter.call.twice()], [11, 13, 26]);
  assert.deepEqual(await counter.submit((own, n) => [own.count + n, T.getIdent(), T.workerIndex()], 1), [
    14,
    counter.thread.ident,
    undefined,
  ]);
  assert.equal(counter.ready.result(), undefined);
  assert.match(inspect(counter), /^Actor \{ 'Actor-\d+ \(Counter\)', ready, pending: 0, running: 0 \}$/);
});

actorTest('a factory may be plain, async or an old constructor, and a class may be built in', async (start) => {
  function Legacy(n) {
    this.n = n;
  }
  Legacy.prototype.get = function () {
    return this.n;
  };
  function plain(n) {
    return { get: () => n };
  }
  class Thenable {
    then() {}
    get() {
      return 1;
    }
  }
  const later = async (n) => (await sleepAsync(5), plain(n));
  for (const target of [Legacy, plain, later, Thenable])
    assert.equal(await start(target, 1).call.get(), 1, target.name);
  assert.equal(await start(Map, [['a', 1]]).call.get('a'), 1);
  for (const target of [() => 5, function forgets() {}])
    await assert.rejects(start(target).ready, { name: 'TypeError', message: /must return an object/ });
});

actorTest('call has the methods only, and is not thenable', async (start) => {
  const counter = start(Counter);
  const names = /has no method "\w+". It has twice, add, note, slowly, hold, fail/;
  await assert.rejects(counter.call.missing(), { name: 'TypeError', message: names });
  assert.equal(await counter.call, counter.call);
  for (const name of ['missing', 'toString', 'constructor']) await assert.rejects(counter.call[name](), names);
  for (const name of ['count', 'log']) await assert.rejects(counter.call[name](), /Read a field with submit/);
  assert.deepEqual(Object.keys(counter.call), ['twice', 'add', 'note', 'slowly', 'hold', 'fail']);
  assert.deepEqual(['add' in counter.call, 'log' in counter.call, JSON.stringify(counter.call)], [true, false, '{}']);
  await counter.submit((own) => void (own.added = () => 'new'));
  assert.equal(await counter.call.added(), 'new');
});

actorTest('calls run in order, and an async one ends before the next begins', async (start) => {
  const counter = start(Counter);
  for (const n of [1, 2]) {
    counter.call.slowly(n);
    counter.call.note(n);
  }
  assert.deepEqual(await logOf(counter), ['begin 1', 'end 1', 1, 'begin 2', 'end 2', 2]);
});

actorTest('lower priorities go first, and a waiting call can be cancelled', async (start) => {
  const counter = start(Counter);
  const go = occupy(counter);
  const note = (own, entry) => own.note(entry);
  const last = counter.submit({ target: note, args: ['last'], priority: 1 });
  counter.call.note('plain');
  assert.ok(counter.call.note('cancelled').cancel());
  counter.submit({ target: note, args: ['urgent'], priority: -1 });
  go.set();
  await last;
  assert.deepEqual(await logOf(counter), ['urgent', 'plain', 'last']);
});

actorTest('with concurrency, a call may wait for a later one, however late that comes', async (start) => {
  const mailbox = () => {
    let deliver;
    return { take: () => new Promise((resolve) => (deliver = resolve)), put: (item) => deliver(item) };
  };
  const box = start({ target: mailbox, concurrency: 2 });
  await box.ready;
  const taken = box.call.take();
  assert.throws(() => taken.result({ timeout: 1500 }), T.TimeoutError);
  box.call.put('letter');
  assert.equal(await taken, 'letter');
  const never = box.call.take();
  box.shutdown();
  await assert.rejects(never, T.DeadlockError);
});

actorTest('the event loop turns between any two calls, and a server in the object answers', async (start) => {
  const service = async () => {
    const server = createServer((socket) => socket.end('hello')).listen(0, '127.0.0.1');
    await once(server, 'listening');
    let isTurnOwed = false;
    const step = () => {
      assert.ok(!isTurnOwed);
      isTurnOwed = true;
      setImmediate(() => (isTurnOwed = false));
    };
    return { step, port: () => server.address().port };
  };
  const actor = start(service);
  await Promise.all(Array.from({ length: 200 }, () => actor.call.step()));
  const [reply] = await once(connect(await actor.call.port(), '127.0.0.1'), 'data');
  assert.equal(String(reply), 'hello');
});

actorTest('an error arrives whole, with the stacks of both sides, and the object lives on', async (start) => {
  const counter = start(Counter);
  const blocker = () => counter.call.fail().result();
  const awaiter = async () => await counter.call.fail();
  for (const caller of [awaiter, blocker, awaiter, awaiter]) {
    const stack = new RegExp(`Counter\\.fail [^]*${caller.name} `);
    await assert.rejects(async () => caller(), { name: 'RangeError', cause: 7, stack });
  }
  assert.equal(await counter.call.add(), 1);
});

for (const concurrency of [1, 2]) {
  actorTest(
    `a timeout or an abort asks a call to stop, and kills nothing (concurrency ${concurrency})`,
    async (start) => {
      const counter = start({ target: Counter, concurrency });
      const [started, stop] = [new Event(), new AbortController()];
      const heeds = (own) => {
        try {
          started.set();
          T.sleep(1e6);
        } finally {
          own.add();
        }
      };
      const aborted = counter.submit({ target: heeds, signal: stop.signal });
      started.wait();
      stop.abort();
      await assert.rejects(aborted, { name: 'AbortError' });
      // For longer than a pool's worker would be allowed.
      const ignores = (own) => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600), own.add());
      await assert.rejects(counter.submit({ target: ignores, timeout: 100 }), T.TimeoutError);
      assert.equal(await counter.call.add(0), 2);
    },
  );
}

actorTest('maxPending refuses a call', async (start) => {
  const counter = start({ target: Counter, maxPending: 1, name: 'small' });
  const go = occupy(counter);
  const waiting = counter.call.add();
  assert.throws(
    () => counter.call.add(),
    (error) => error instanceof FullError && /actor "small"/.test(error.message),
  );
  go.set();
  assert.equal(await waiting, 1);
});

actorTest('a handle, and one of its functions, cross to any thread', async (start) => {
  const counter = start(Counter);
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  const { add } = counter.call;
  const adding = () => Array.from({ length: 200 }, () => counter.call.add()).map((call) => call.result());
  const counts = (await Promise.all([pool.submit(adding), pool.submit(adding), spawn(adding).future])).flat();
  assert.deepEqual(
    counts.toSorted((a, b) => a - b),
    Array.from({ length: 600 }, (_, i) => i + 1),
  );
  assert.equal(await pool.submit(() => add(1)), 601);
  assert.equal(await pool.submit((own) => own, counter), counter);
  assert.equal(await pool.submit(async () => (await counter.ready, counter.thread.ident)), counter.thread.ident);
  await pool.shutdownAsync();
});

actorTest('an actor outlives the thread that made it, and a caller that dies', async (start) => {
  const counter = spawn(() => new Actor(Counter)).result();
  const go = occupy(counter);
  const hasCalled = new Event();
  const caller = spawn(() => {
    const call = counter.call.add(5);
    hasCalled.set();
    call.result();
  });
  hasCalled.wait();
  caller.terminate();
  caller.exception();
  go.set();
  assert.equal(await counter.call.add(), 6);
  counter.shutdown();
  assert.equal(await start(Counter).call.add(), 1);
});

actorTest('buffers move, and what cannot cross is refused where it is sent', async (start) => {
  const bytes = new Uint8Array(100_000).fill(1);
  const store = start(
    (kept) => ({ swap: (other) => transfer([kept, (kept = other)][0]), self: () => new Counter() }),
    transfer(bytes),
  );
  const other = new Uint8Array(200_000);
  assert.equal((await store.call.swap(transfer(other))).length, 100_000);
  assert.deepEqual([bytes.length, other.length], [0, 0]);
  assert.throws(() => store.call.swap(new WeakMap()), { name: 'SendError', message: /args\[0\]/ });
  await assert.rejects(store.call.self(), SendError);
});

actorTest("a method's write to what its class captured is explained", async (start) => {
  const settings = { level: 1 };
  const actor = start(() => ({ raise: () => settings.level++ }));
  await assert.rejects(actor.call.raise(), /`settings` is a read-only copy/);
});

actorTest('a call has the propagated context, and its event', async (start) => {
  const [storage, events] = [new AsyncLocalStorage(), []];
  const propagation = T.propagate(storage);
  const listener = ({ pool, name, outcome }) => events.push(`${pool} ${name} ${outcome}`);
  subscribe('treadle:task', listener);
  const target = () => ((first) => ({ read: () => [first, storage.getStore()] }))(storage.getStore());
  const actor = storage.run('maker', () => start({ target, name: 'reader' }));
  assert.deepEqual(await storage.run('caller', () => actor.call.read()), ['maker', 'caller']);
  assert.deepEqual(await actor.call.read(), ['maker', undefined]);
  assert.deepEqual(events, ['reader read value', 'reader read value']);
  unsubscribe('treadle:task', listener);
  propagation[Symbol.dispose]();
});

test('wrong arguments are refused', () => {
  for (const args of [
    [],
    [5],
    [new Counter()],
    [{ target: 1 }],
    [{ target: Counter }, 1],
    [{ target: Counter, args: 1 }],
  ])
    assert.throws(() => new Actor(...args), TypeError);
  assert.throws(() => new Actor({ target: Counter, maxWorkers: 2 }), /Unknown option "maxWorkers"/);
  assert.throws(() => new Actor({ target: Counter, name: 1 }), TypeError);
  for (const wrong of [{ concurrency: 0 }, { maxPending: -1 }])
    assert.throws(() => new Actor({ target: Counter, ...wrong }), RangeError);
  assert.throws(() => new Actor(Counter, new WeakMap()), SendError);
});
