import { test } from '../../support/harness.js';
import { warnsAsMarked } from './support.js';

test('a loop that waits for a copy', () =>
  warnsAsMarked(`
    const state = { running: true, done: false, job: { left: 2 } }, items = [], seen = new Map(), bytes = new Int32Array(1);
    const cv = new T.Condition(), queue = new T.Queue(), isOn = () => state.running;
    let count = 0;
    class Poller {
      stopped = false;
      get isOn() { return !this.stopped; }
      isOver() { return this.stopped; }
      loop() { while (!this.stopped) T.sleep(1); } // STALE_LOOP
      other() { while (this.isOn) T.sleep(1); } // STALE_LOOP
    }
    const poller = new Poller();
    send(() => { while (state.running) T.sleep(1); }); // STALE_LOOP
    send(async () => { do await T.sleepAsync(1); while (!state.done); }); // STALE_LOOP
    send(() => { for (;;) { if (state.job?.left === 0) break; T.sleep(1); } }); // STALE_LOOP
    send(() => cv.with(() => { while (!items.length) cv.wait(); return items.shift(); })); // STALE_LOOP
    send(() => cv.with(() => cv.waitFor(() => items.length > 0))); // STALE_LOOP
    send(() => { while (!seen.has('key')) T.sleep(1); }); // STALE_LOOP
    send(() => { while (seen.size === 0); }); // STALE_LOOP
    send(() => { while (bytes[0] === 0); }); // STALE_LOOP
    send(() => { while (isOn()) T.sleep(1); }); // STALE_LOOP
    send(() => { while (count < 3) T.sleep(1); }); // STALE_LOOP
    send(() => { let n = 0; while (state.running && n < 1e12) n++; return n; }); // STALE_LOOP
    send(() => { while (state.running) console.log(queue.get()); }); // STALE_LOOP
    send((own) => { while (own.running) T.sleep(1); }, state); // STALE_LOOP
    send(({ job }) => { while (job.left > 0) T.sleep(1); }, state); // STALE_LOOP
    send(() => { while (!poller.isOver()) T.sleep(1); }); // STALE_LOOP
    send(() => { while (true) { if (items.length > 0) console.log(items.shift()); else T.sleep(1); } }); // STALE_LOOP
    send(() => { for (;;) { if (!items.length) { T.sleep(1); continue; } items.pop(); } }); // STALE_LOOP
    send(() => poller.loop());
    send(poller.other.bind(poller));
    const helper = function named() {
      while (!state.done) T.sleep(1); // STALE_LOOP
    };
    send(() => helper());
    state.running = false;
    items.push(1);
    count++;`));

test('a loop that waits for a sentinel', () =>
  warnsAsMarked(`
    const STOP = {}, signals = { end: [] }, queue = new T.Queue();
    send(() => { for (;;) { const item = queue.get(); if (item === STOP) break; } }); // STALE_LOOP
    send(() => { for (let item; (item = queue.get()) !== signals.end; ); }); // STALE_LOOP
    send(async (jobs) => { for await (const item of jobs) if (STOP === item) return; }, queue); // STALE_LOOP
    send(() => { while (!Object.is(queue.get(), STOP)); }); // STALE_LOOP
    send((jobs, end) => { while (jobs.get() != end); }, queue, STOP); // STALE_LOOP`));

test("a loop of an export that waits for its module's own variable", () =>
  warnsAsMarked("const work = require('./work.cjs'); send(work.spin); send(work.drain); send(work.timed);", {
    entry: 'main.cjs',
    files: {
      'work.cjs': `const { sleep, sleepAsync } = require('treadle');
        let running = true;
        const step = () => { running = false; };
        exports.spin = () => { while (running) sleep(1); }; // STALE_LOOP
        exports.drain = () => { while (running) step(); };
        exports.timed = async () => { setTimeout(step, 1); while (running) await sleepAsync(1); };`,
    },
  }));

test('loops that can end get no warning', () =>
  warnsAsMarked(`
    const limits = { rounds: 3, retry: true, once: false, watch: false }, list = [1, 2], END = { end: true }, word = /a/g;
    const shared = { flags: T.sharedArray(Int32Array, 1), stop: new T.Event(), left: new T.AtomicInt(1) };
    const clock = { get isUp() { return Date.now() > 0; } }, queue = new T.Queue(), FOREVER = true, { env } = process;
    limits.retry = true;
    send(() => { let n = 0; while (n < limits.rounds) n++; for (let i = 0; i < list.length; i++); });
    send(() => { while (limits.retry) { try { return queue.get(); } catch {} } });
    send(() => { for (;;) { queue.get(); if (limits.once) break; } });
    send(() => { do T.sleep(1); while (limits.watch); });
    send(() => { while (FOREVER) T.sleep(1); });
    send(() => { while (!shared.flags[0]); while (!shared.stop.isSet); while (shared.left.load() > 0); });
    send(() => { while (!clock.isUp); while (word.test('aa')); while (!env.READY); });
    send((own) => { let sum = 0; while (own.length) sum += own.pop(); return sum; }, list);
    send((job) => { const step = (it) => it.left--; while (job.left > 0) step(job); return job; }, { left: 2 });
    send((job) => { while (job.left > 0) job.left--; return job; }, { left: 2 });
    send((n) => { while (n > 0) n--; }, 2);
    const extras = [], batch = [];
    if (env.EXTRA) extras.push(1);
    send(() => { for (let i = 0; i < 3; i++) { if (extras.length) console.log(extras); T.sleep(1); } });
    send((batch) => { for (;;) { batch.push(queue.get()); if (batch.length > 9) console.log(batch.splice(0)); T.sleep(1); } }, batch);
    send(() => { for (const item of queue) if (item === null || item === shared.stop) break; });
    send(() => { for (const item of [END]) if (item === END) break; });`));

test('the remedies: an Event, a Queue, and a null sentinel or shutdown', () =>
  warnsAsMarked(`
    const stop = new T.Event(), items = new T.Queue(), more = new T.Queue();
    const threads = [
      T.spawn(() => { while (!stop.isSet) stop.wait(); return 'stopped'; }),
      T.spawn(() => { let sum = 0; for (let item; (item = items.get()) !== null; ) sum += item; return sum; }),
      T.spawn(() => [...more]),
    ];
    stop.set();
    for (const item of [1, 2, null]) items.put(item);
    more.put('a');
    more.shutdown();
    assert.deepEqual(threads.map((thread) => thread.result()), ['stopped', 3, ['a']]);`));
