import assert from 'node:assert/strict';
import * as T from 'treadle';
import { AtomicInt, Event, sleepAsync, spawn, ThreadDiedError } from 'treadle';
import { test } from '../support/harness.js';
import { actorTest, prints, run } from './support.js';

const service = (steps) => ({
  step: () => steps.add(1),
  hold: (started, go) => (started.set(), go.wait()),
  exit: () => process.exit(3),
  hog() {
    for (const kept = []; ;) kept.push(new Array(100_000).fill(0));
  },
  async [Symbol.asyncDispose]() {
    await sleepAsync(5);
    steps.add(1000);
  },
});

actorTest('after a failed construction, pending and later calls fail with its error', async (start) => {
  const go = new Event();
  const actor = start(async () => {
    await go.waitAsync();
    throw new RangeError('no such file');
  });
  const [pending, stream] = [actor.call.read(), actor.call.rows()];
  const urgent = actor.submit({ target: () => 1, priority: -1 });
  go.set();
  const cause = { name: 'RangeError', message: 'no such file' };
  for (const future of [pending, urgent, actor.ready, actor.call.read(), actor.submit(() => 1)])
    await assert.rejects(future, cause);
  for (const items of [stream, actor.call.rows()]) assert.throws(() => [...items], cause);
  actor.shutdown();
});

for (const [how, message, kill] of [
  ['process.exit()', /called process\.exit\(3\)/, (actor) => actor.call.exit()],
  ['running out of heap', /ran out of heap/, (actor) => actor.call.hog()],
  ['terminate()', /was terminated/, (actor) => actor.submit(() => new Event().wait())],
]) {
  for (const concurrency of [1, 2]) {
    actorTest(`after ${how}, every call fails with the cause (concurrency ${concurrency})`, async (start) => {
      const [steps, started, go] = [new AtomicInt(), new Event(), new Event()];
      const resourceLimits = { maxOldGenerationSizeMb: 48 };
      const actor = start({ target: service, args: [steps], concurrency, resourceLimits });
      const first = actor.call.hold(started, go);
      const calls = [kill(actor), actor.call.step(), actor.submit({ target: (own) => own.step(), priority: 1 })];
      const other = spawn(() => actor.call.step().exception().message);
      started.wait();
      go.set();
      await first;
      if (how === 'terminate()') actor.terminate();
      const isCause = (error) => error instanceof ThreadDiedError && message.test(error.message);
      for (const call of calls) await assert.rejects(call, isCause);
      await assert.rejects(actor.call.step(), isCause);
      assert.match(other.result(), message);
      actor.shutdown();
      assert.deepEqual([steps.load(), actor.thread.isAlive, actor.ready.exception()], [0, false, undefined]);
    });
  }
}

actorTest('terminate() ends a construction that would not end', async (start) => {
  const actor = start(() => new Event().wait());
  const call = actor.call.anything();
  await actor.terminateAsync();
  for (const future of [call, actor.ready]) await assert.rejects(future, /was terminated/);
});

actorTest('a shutdown finishes the pending calls, and then awaits the disposal', async (start) => {
  const [steps, started, go] = [new AtomicInt(), new Event(), new Event()];
  const actor = start(service, steps);
  actor.call.hold(started, go);
  const last = actor.call.step();
  assert.throws(() => actor.shutdown({ timeout: 10 }), T.TimeoutError);
  assert.throws(() => actor.call.step(), /actor "Actor-\d+ \(service\)" is shut down/);
  go.set();
  await actor[Symbol.asyncDispose]();
  assert.deepEqual([last.done, steps.load(), actor.thread.status], [true, 1001, 'finished']);
  actor.shutdown();
  assert.equal(steps.load(), 1001);
});

actorTest('a shutdown can cancel the waiting calls, and throws what the disposal threw', async (start) => {
  const [started, go] = [new Event(), new Event()];
  const actor = start(() => ({
    hold: () => (started.set(), go.wait()),
    [Symbol.dispose]: () => assert.fail('unsaved'),
  }));
  const [, waiting] = [actor.call.hold(), actor.call.hold()];
  started.wait();
  actor.shutdown({ cancelFutures: true, wait: false });
  go.set();
  assert.ok(waiting.cancelled);
  assert.throws(() => actor.shutdown(), /unsaved/);
  actor.shutdown();
});

actorTest('an actor can shut itself down, but cannot wait for that', async (start) => {
  const actor = start(service, new AtomicInt());
  await assert.rejects(
    actor.submit(() => actor.shutdown()),
    T.DeadlockError,
  );
  assert.ok(await actor.thread.joinAsync());
});

actorTest('each call that races a shutdown is either refused or run, once', async (start) => {
  for (let round = 0; round < 5; round++) {
    const [steps, hasBegun] = [new AtomicInt(), new Event()];
    const actor = start(service, steps);
    const race = () => {
      const calls = [];
      try {
        for (;;) if (calls.push(actor.call.step()) === 20) hasBegun.set();
      } catch (error) {
        assert.match(error.message, /is shut down/);
      }
      return calls.map((call) => call.result()).length;
    };
    const callers = [spawn(race), spawn(race)];
    hasBegun.wait();
    actor.shutdown();
    assert.equal(steps.load() - 1000, callers[0].result() + callers[1].result());
  }
});

const FILE = `class File {
  constructor(name) { this.name = name; setInterval(() => {}, 1000); }
  async write(text) { await T.sleepAsync(20); console.log(this.name, text); }
  async [Symbol.asyncDispose]() { await this.write('closed'); }
}\n`;

test('at the end of the program, calls finish and the object is disposed of, though it has a timer', () =>
  prints(`${FILE}globalThis.kept = new Actor(File, 'a'); kept.call.write(1); kept.call.write(2);`, [
    'a 1',
    'a 2',
    'a closed',
  ]));

test('process.exit() disposes of an idle object too, and a later call is refused', () =>
  prints(
    `${FILE}const file = new Actor(File, 'a');
    await file.call.write(1);
    process.on('exit', () => { try { file.call.write(2); } catch (error) { console.log(/shut down/.test(error.message)); } });
    process.exit();`,
    ['a 1', 'a closed', 'true'],
  ));

test('at the end, an object may still call the actors that were made before it', () =>
  prints(
    `${FILE}const log = new Actor(File, 'log');
    await log.ready;
    globalThis.kept = new Actor(() => ({ async [Symbol.asyncDispose]() { await T.sleepAsync(50); await log.call.write('bye'); } }));`,
    ['log bye', 'log closed'],
  ));

test('the collection of the last handle ends the actor, but not its call', () =>
  prints(
    `const go = new T.Event();
    const begin = () => {
      const actor = new Actor(() => ({ wait: () => (go.wait(), 'answer'), [Symbol.dispose]: () => console.log('disposed') }));
      return [actor.call.wait(), actor.call.wait(), actor.thread, new WeakRef(actor)];
    };
    const [first, second, thread, handle] = begin();
    for (let isGone = false; !isGone; isGone = !handle.deref()) { await T.sleepAsync(5); gc(); }
    go.set();
    while (!(await thread.joinAsync({ timeout: 10 }))) gc();
    console.log(await first, await second);`,
    ['disposed', 'answer answer'],
    { flags: ['--expose-gc'] },
  ));

test('an idle actor uses no CPU', () =>
  prints(
    `const actor = new Actor(() => ({ loop: () => performance.nodeTiming.uvMetricsInfo.loopCount }));
    await actor.call.loop();
    const before = await actor.call.loop();
    await T.sleepAsync(500);
    console.log((await actor.call.loop()) - before < 15);`,
    ['true'],
  ));

for (const [what, source, pattern] of [
  ['a failed construction', `new Actor(() => { throw new Error('bad'); });`, /could not be built:\nError: bad/],
  [
    'a failed call',
    `new Actor(() => ({ save() { throw new Error('bad'); } })).call.save();`,
    /call of save in the actor/,
  ],
  [
    'a failed disposal',
    `new Actor(() => ({ [Symbol.dispose]() { throw new Error('bad'); } }));`,
    /disposed of:\nError: bad/,
  ],
  [
    'the death of an idle actor',
    `const actor = new Actor(() => ({ doom: () => void setTimeout(() => process.exit(2), 5) }));
    await actor.call.doom(); actor.thread.join();`,
    /An actor died:\nThreadDiedError: .*process\.exit\(2\)/,
  ],
  [
    'a call of a dead actor',
    `const actor = new Actor(Map); await actor.ready; actor.terminate(); actor.call.clear();`,
    /call of the actor.*\nThreadDiedError/,
  ],
  [
    "an error in the object's own timer",
    `const actor = new Actor(() => ({ doom: () => void setImmediate(() => { throw new Error('bad'); }), ping() {} }));
    await actor.call.doom(); await actor.call.ping();`,
    /Uncaught error in the actor .*\nError: bad/,
  ],
]) {
  test(`${what} that nobody reads is printed once, and fails the process`, async () => {
    const { stderr, code } = await run(source);
    assert.match(stderr, pattern);
    assert.deepEqual([stderr.match(/^\w*Error: /gm).length, code], [1, 1], stderr);
  });
}

test('a failure that was read, or asked for, is not printed', () =>
  prints(
    `const broken = new Actor(() => { throw new Error('bad'); });
    console.log(broken.call.read().exception().message, broken.call.read().exception().message);
    const dying = new Actor(() => ({ exit: () => process.exit() }));
    console.log(dying.call.exit().exception().name);
    const killed = new Actor(() => ({ hang: () => T.sleep(1e6) }));
    killed.call.hang(); killed.call.hang(); killed.terminate();`,
    ['bad bad', 'ThreadDiedError'],
  ));
