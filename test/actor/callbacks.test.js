// Actors that call back home.
import assert from 'node:assert/strict';
import { callback, DeadlockError, sleepAsync } from 'treadle';
import { test } from '../support/harness.js';
import { actorTest, prints } from './support.js';

const asking = async (ask) => {
  const first = await ask('built');
  return {
    first: () => first,
    blocks: (text) => ask(text).result(),
    awaits: (text) => ask(text),
    *streams(text) {
      yield ask(text).result();
    },
    [Symbol.asyncDispose]: () => ask('disposed'),
  };
};

for (const concurrency of [1, 2]) {
  actorTest(`each blocking wait for an actor serves its callbacks (concurrency ${concurrency})`, (start) => {
    const heard = [];
    const actor = start({ target: asking, args: [callback((text) => heard.push(text))], concurrency });
    const results = [actor.call.first().result(), actor.call.blocks('a').result(), actor.call.awaits('b').result()];
    assert.deepEqual([...results, ...actor.call.streams('c')], [1, 2, 3, 4]);
    actor.shutdown();
    assert.deepEqual(heard, ['built', 'a', 'b', 'c', 'disposed']);
  });

  actorTest(
    `an async callback fails while its thread blocks on the actor (concurrency ${concurrency})`,
    async (start) => {
      const ask = callback(() => sleepAsync(1));
      const open = () => start({ target: asking, args: [ask], concurrency });
      assert.throws(() => open().ready.result(), DeadlockError);
      assert.throws(() => open().call.first().result(), DeadlockError);
      const actor = open();
      await actor.ready;
      assert.throws(() => actor.call.awaits('a').result(), DeadlockError);
      assert.throws(() => actor.shutdown(), DeadlockError);
    },
  );
}

actorTest('an actor serves the callbacks that it has made, idle or not', async (start) => {
  const actor = start(() => {
    let count = 0;
    return { subscribe: () => callback(() => ++count), nap: () => sleepAsync(20) };
  });
  const bump = await actor.call.subscribe();
  assert.equal(bump().result(), 1);
  await sleepAsync(150);
  assert.equal(await bump(), 2);
  actor.call.nap();
  assert.equal(await bump(), 3);
  actor.shutdown();
  await assert.rejects(async () => bump(), /ended/);
});

test("a disposal at the program's end may call back home, where an async callback fails", () =>
  prints(
    `const [home, later] = [T.callback(() => 'answer'), T.callback(() => T.sleepAsync(1))];
    globalThis.kept = new Actor(() => ({
      async [Symbol.asyncDispose]() { console.log(await home(), await later().catch((error) => error.name)); },
    }));`,
    ['answer DeadlockError'],
  ));

const relay = () => ({
  blocks: (ask) => ask().result(),
  awaits: async (ask) => await ask(),
  ping: () => 1,
});

actorTest('an actor that waits for a callback that waits for that actor is a DeadlockError', async (start) => {
  const forms = {
    blocks: (actor) => actor.call.ping().result(),
    awaits: async (actor) => await actor.call.ping(),
    returns: (actor) => actor.call.ping(),
  };
  const tryOut = async (method, form) => {
    const actor = start({ target: relay, name: 'a' });
    const ask = callback(() => forms[form](actor));
    const message = new RegExp(`(?=.*${method} in "a" waits for the callback)(?=.*callback.* waits for ping in "a")`);
    await assert.rejects(actor.call[method](ask), { name: 'DeadlockError', message });
    assert.equal(await actor.call.ping(), 1);
  };
  for (const method of ['blocks', 'awaits']) await tryOut(method, 'blocks');
  await Promise.all(['blocks', 'awaits'].flatMap((method) => [tryOut(method, 'awaits'), tryOut(method, 'returns')]));
});

actorTest('a callback may call its actor, if it does not wait or the actor has room', async (start) => {
  const [busy, roomy] = [start(relay), start({ target: relay, concurrency: 2 })];
  let later;
  const inBackground = callback(async () => {
    later = (async () => await busy.call.ping())();
    // For longer than an awaited call takes to be checked.
    await sleepAsync(1500);
  });
  await busy.call.awaits(inBackground);
  assert.deepEqual([await later, await roomy.call.awaits(callback(() => roomy.call.ping()))], [1, 1]);
});
