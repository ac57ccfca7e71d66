// Cycles of calls, and what dumps, reports and timelines say of actors.
import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  Barrier,
  DeadlockError,
  dumpThreads,
  Event,
  findDeadlocks,
  recordTimeline,
  sleep,
  sleepAsync,
  spawn,
} from 'treadle';
import { makeProject } from '../support/harness.js';
import { actorTest } from './support.js';

/** Longer than an awaited call takes to be checked. */
const PAST_THE_CHECK = 1500;

/** Each method but the last passes a call on to the next of `others`, and waits for it in its own way. */
class Relay {
  count = 0;
  constructor() {
    // So the event loop never runs empty.
    setInterval(() => {}, 1e6);
  }
  blocks(next, ...others) {
    return next ? next.call.blocks(...others).result() : this.ping();
  }
  async awaits(next, ...others) {
    return next ? await next.call.awaits(...others) : this.ping();
  }
  returns(next, ...others) {
    return next ? next.call.returns(...others) : this.ping();
  }
  async gathers(next, ...others) {
    return next ? (await Promise.all([next.call.gathers(...others).then(String)]))[0] : this.ping();
  }
  async *streams(next, ...others) {
    if (next) for await (const item of next.call.streams(...others)) yield item;
    else yield this.ping();
  }
  ping() {
    return ++this.count;
  }
}

const relays = (start, names, options) => names.map((name) => start({ target: Relay, name, ...options }));

actorTest('a cycle of waiting calls is a DeadlockError that names them, and the actors live on', async (start) => {
  const tryOut = async (method, names) => {
    const actors = relays(start, names);
    const [first, ...others] = actors;
    const outcome = async () => {
      const call = first.call[method](...others, first);
      return method === 'streams' ? (await call)[Symbol.asyncIterator]().next() : call;
    };
    const steps = names.map((name, i) => `${method} in "${name}" waits for ${method} in "${names[i + 1] ?? names[0]}"`);
    await assert.rejects(outcome, (error) => {
      assert.ok(error instanceof DeadlockError, error);
      return steps.every((step) => error.message.includes(step)) || assert.fail(error.message);
    });
    for (const actor of actors) assert.ok((await actor.call.ping()) <= 2);
  };
  const methods = ['blocks', 'awaits', 'returns', 'gathers', 'streams'];
  await Promise.all([...methods.map((method) => tryOut(method, ['a', 'b'])), tryOut('awaits', ['self'])]);
  await Promise.all([tryOut('blocks', ['self']), tryOut('blocks', ['a', 'b', 'c'])]);
});

actorTest('of two actors that call each other at once, one fails and the other goes on', async (start) => {
  const [a, b] = relays(start, ['a', 'b']);
  const barrier = new Barrier(2);
  const cross = (_, other) => (barrier.wait(), other.call.ping().result());
  const errors = [a.submit(cross, b), b.submit(cross, a)].map((call) => call.exception()?.name);
  assert.deepEqual(errors.sort(), ['DeadlockError', undefined]);
});

actorTest('with concurrency, a cycle ends until every place is taken', async (start) => {
  const [a] = relays(start, ['a'], { concurrency: 2 });
  assert.equal(await a.call.awaits(a), 1);
  await assert.rejects(a.call.awaits(a, a), DeadlockError);
  await assert.rejects(a.call.blocks(a), DeadlockError);
});

actorTest('waits that can still end are no deadlock, however long they last', async (start) => {
  const [a, b, c, d, e] = relays(start, ['a', 'b', 'c', 'd', 'e']);
  const inBackground = async (own, self) => {
    own.later = [(async () => await self.call.ping())(), self.call.ping().then(String)];
    await sleepAsync(PAST_THE_CHECK);
  };
  const withTimeout = (_, self) => self.call.ping().exception({ timeout: PAST_THE_CHECK });
  const waitsFor = (_, other) => other.submit(() => sleep(PAST_THE_CHECK)).result();
  const [, timedOut, , stopped] = await Promise.allSettled([
    a.submit(inBackground, a),
    b.submit(withTimeout, b),
    c.submit(waitsFor, d),
    e.submit({ target: (_, self) => self.call.ping().result(), args: [e], timeout: PAST_THE_CHECK }),
  ]);
  assert.deepEqual(await a.submit((own) => ((own.all = Promise.all(own.later)), own.count)), 2);
  assert.deepEqual([timedOut.reason.name, stopped.reason.name], ['TimeoutError', 'TimeoutError']);
  assert.equal(await c.call.ping(), 1);
});

actorTest('dumps and deadlock reports name the actor and the method', async (start) => {
  const [a] = relays(start, ['index']);
  const isJoining = new Event();
  const caller = spawn(() => (isJoining.wait(), a.call.ping().exception().name));
  const joining = a.submit(function rebuild(_, thread) {
    isJoining.set();
    thread.join();
  }, caller);
  let cycles = [];
  while (cycles.length === 0) cycles = (await sleepAsync(10), findDeadlocks());
  assert.deepEqual(new Set(cycles[0]), new Set([a.thread, caller]));
  const dumpOf = ({ ident }) => dumpThreads().find((dump) => dump.ident === ident);
  assert.deepEqual([dumpOf(a.thread).name, dumpOf(a.thread).calls], ['index', ['rebuild']]);
  assert.deepEqual(dumpOf(caller).waitingFor, {
    kind: 'Actor',
    holder: a.thread.ident,
    actor: 'index',
    method: 'ping',
  });
  a.terminate();
  assert.deepEqual([caller.result(), joining.exception().name], ['ThreadDiedError', 'ThreadDiedError']);
});

actorTest("a timeline has each call on the actor's track", async (start) => {
  const folder = makeProject({});
  const timeline = recordTimeline(join(folder, 'trace.json'));
  const [a] = relays(start, ['index']);
  await a.call.ping();
  timeline.stop();
  const { traceEvents } = JSON.parse(readFileSync(join(folder, 'trace.json'), 'utf8'));
  rmSync(folder, { recursive: true });
  const track = traceEvents.filter(({ tid }) => tid === a.thread.ident);
  assert.equal(track.find(({ ph }) => ph === 'M').args.name, 'index');
  assert.equal(track.find(({ cat }) => cat === 'task').name, 'ping');
});
