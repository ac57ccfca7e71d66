// Actors in the model: several threads make random calls of one, which is ended in a random way while they do.
import assert from 'node:assert/strict';
import { Actor, Event, FunctionThread, sharedArray, sleep, sleepAsync } from 'treadle';

const CALLS_EACH = 12;
const MOST_CALLERS = 3;
const KINDS = ['returns', 'returns', 'awaits', 'throws', 'urgent', 'stream', 'leaves', 'timeout', 'abort', 'cancel'];

/** By a call's id: how often it began, and as which of all calls. `facts` has the counts of the object's own life. */
function createLog() {
  const [runs, places] = [0, 1].map(() => sharedArray(Int32Array, CALLS_EACH * MOST_CALLERS));
  return { runs, places, facts: sharedArray(Int32Array, 3) };
}

const [BUILT, DISPOSED, MOST_AT_ONCE] = [0, 1, 2];

export class Subject {
  #log;
  #begun = 0;
  #underWay = 0;

  constructor(log) {
    this.#log = log;
    Atomics.add(log.facts, BUILT, 1);
  }

  returns(id) {
    Atomics.add(this.#log.runs, id, 1);
    this.#log.places[id] = ++this.#begun;
    this.#log.facts[MOST_AT_ONCE] = Math.max(this.#log.facts[MOST_AT_ONCE], this.#underWay + 1);
    return id;
  }

  async awaits(id, ms = id % 3) {
    this.returns(id);
    this.#underWay++;
    try {
      await sleepAsync(ms);
    } finally {
      this.#underWay--;
    }
    return id;
  }

  throws(id) {
    throw new RangeError(`${this.returns(id)}`);
  }

  *items(id) {
    this.returns(id);
    for (let i = 0; i < 40; i++) yield id;
  }

  exits() {
    process.exit(0);
  }

  async [Symbol.asyncDispose]() {
    await sleepAsync(1);
    Atomics.add(this.#log.facts, DISPOSED, this.#underWay === 0 ? 1 : 100);
  }
}

export async function build(log, delay, fails) {
  await sleepAsync(delay);
  if (fails) throw new SyntaxError('unbuilt');
  return new Subject(log);
}

const waitsForEver = (own, id) => own.awaits(id, 1e6);

async function readItems(stream, count) {
  const items = [];
  for await (const item of stream) if (items.push(item) === count) break;
  assert.equal(items.length, Math.min(count, 40));
  return items[0];
}

function startCall(actor, kind, id) {
  if (kind === 'urgent') return actor.submit({ target: (own) => own.returns(id), priority: -1 });
  if (kind === 'timeout') return actor.submit({ target: waitsForEver, args: [id], timeout: id % 5 });
  if (kind === 'abort') return actor.submit({ target: waitsForEver, args: [id], signal: AbortSignal.timeout(id % 7) });
  if (kind === 'stream' || kind === 'leaves') return readItems(actor.call.items(id), kind === 'leaves' ? 2 : Infinity);
  const call = actor.call[kind === 'cancel' ? 'returns' : kind](id);
  if (kind === 'cancel') call.cancel();
  return call;
}

/** Makes the calls, and gives each one's value or the name of its error. */
export async function makeCalls(actor, calls, hasBegun) {
  const outcomes = [];
  for (const { kind, id, isAwaited } of calls) {
    const outcome = (async () => startCall(actor, kind, id))().catch((error) => error.name);
    outcomes.push(outcome);
    hasBegun.set();
    if (isAwaited) await outcome;
  }
  return Promise.all(outcomes);
}

const OWN_ERRORS = { throws: 'RangeError', timeout: 'TimeoutError', abort: 'TimeoutError' };
const ERRORS_OF_ENDINGS = {
  afterAll: [],
  shutdown: ['ThreadError'],
  cancelFutures: ['ThreadError', 'CancelledError'],
  unbuilt: ['SyntaxError'],
  terminate: ['ThreadDiedError'],
  exit: ['ThreadDiedError'],
  killCaller: [],
};

function checkCaller({ log, ending, concurrency, maxPending }, calls, outcomes) {
  const story = `An actor ended by "${ending}" gave ${JSON.stringify(calls.map(({ kind }, i) => [kind, outcomes[i]]))}`;
  const allowed = [...ERRORS_OF_ENDINGS[ending], ...(maxPending === Infinity ? [] : ['FullError'])];
  for (const [i, { kind, id }] of calls.entries()) {
    const outcome = outcomes[i];
    const isOwn = outcome === (OWN_ERRORS[kind] ?? id) || (kind === 'cancel' && outcome === 'CancelledError');
    assert.ok(isOwn || allowed.includes(outcome), story);
    if (outcome === id || outcome === 'RangeError') assert.equal(log.runs[id], 1, story);
    if (['ThreadError', 'CancelledError', 'FullError'].includes(outcome)) assert.equal(log.runs[id], 0, story);
  }
  if (concurrency > 1) return;
  const places = calls
    .filter(({ kind, id }) => kind !== 'urgent' && log.runs[id] === 1)
    .map(({ id }) => log.places[id]);
  // A kill may land between the two notes of a call.
  const noted = places.filter((place) => place !== 0);
  assert.deepEqual(
    noted,
    noted.toSorted((a, b) => a - b),
    story,
  );
}

async function end(actor, ending, victim) {
  if (ending === 'shutdown') await actor.shutdownAsync();
  if (ending === 'cancelFutures') await actor.shutdownAsync({ cancelFutures: true });
  if (ending === 'terminate') await actor.terminateAsync();
  if (ending === 'killCaller') victim.terminate();
  if (ending !== 'exit') return;
  for (let error; error?.name !== 'ThreadDiedError'; sleep(1))
    error = await (async () => actor.call.exits())().catch((thrown) => thrown);
}

async function play(history, choose, ending) {
  const plan = {
    log: createLog(),
    ending,
    concurrency: choose.of([1, 1, 3]),
    maxPending: choose.of([Infinity, Infinity, 4]),
  };
  const { log, concurrency, maxPending } = plan;
  const actor = new Actor({
    target: build,
    args: [log, choose.of([0, 10]), ending === 'unbuilt'],
    concurrency,
    maxPending,
  });
  if (choose.flip()) await actor.ready.exceptionAsync();
  const hasBegun = new Event();
  const callers = Array.from({ length: choose.of([2, MOST_CALLERS]) }, (_, caller) => {
    // A killed caller's failures have no reader, and are rightly printed. Nobody would abort its calls.
    const kinds = ending === 'killCaller' && caller === 1 ? ['returns', 'awaits', 'urgent'] : KINDS;
    const calls = Array.from({ length: CALLS_EACH }, (_, i) => ({
      id: caller * CALLS_EACH + i,
      kind: choose.of(kinds),
      isAwaited: choose.flip(),
    }));
    const thread = caller === 0 ? undefined : new FunctionThread(makeCalls, actor, calls, hasBegun).start();
    return { calls, thread, outcomes: thread?.future ?? makeCalls(actor, calls, new Event()) };
  });
  await hasBegun.waitAsync();
  await sleepAsync(choose.of([0, 0, 3]));
  await end(actor, ending, callers[1].thread);
  for (const { calls, thread, outcomes } of callers) {
    const wasKilled = ending === 'killCaller' && (await thread?.exceptionAsync())?.name === 'ThreadDiedError';
    if (!wasKilled) checkCaller(plan, calls, await outcomes);
  }
  await actor.shutdownAsync();
  await actor.ready.exceptionAsync();
  const isKilled = ending === 'terminate' || ending === 'exit';
  assert.ok(Math.max(...log.runs) <= 1 && log.facts[BUILT] <= 1 && log.facts[MOST_AT_ONCE] <= concurrency);
  assert.equal(log.facts[DISPOSED], isKilled ? 0 : log.facts[BUILT]);
  if (isKilled || ending === 'killCaller') history.otherKills += 2;
}

export const ACTOR_STEPS = {
  actor: (history, choose) => play(history, choose, choose.of(['afterAll', 'shutdown', 'cancelFutures', 'unbuilt'])),
};

export const ACTOR_KILLS = {
  killActor: (history, choose) => play(history, choose, choose.of(['terminate', 'exit', 'killCaller'])),
};
