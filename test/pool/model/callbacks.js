// Callbacks in the model: an owner that waits in a random way, callers on several threads, and a random end.
import assert from 'node:assert/strict';
import { callback, Event, Queue, select, sharedArray, sleep, sleepAsync, spawn } from 'treadle';
import { outcomeOf } from './tasks.js';

const MOST_CALLS = 12;
const ENDED = /^(ThreadError|ThreadDiedError)$/;

/** The callback. `runs` counts each call's runs, and `latest` has each caller's latest call to start. */
function bodyFor({ runs, latest }) {
  return (caller, number, behaviour) => {
    const id = caller * MOST_CALLS + number;
    Atomics.add(runs, id, 1);
    assert.ok(Atomics.exchange(latest, caller, number) <= number, 'The calls of one thread are out of order');
    if (behaviour === 'throws') throw new RangeError(`${id}`);
    if (behaviour === 'awaits') return sleepAsync(1).then(() => [id]);
    if (behaviour === 'sleeps') sleep(1);
    return behaviour === 'spawns' ? spawn(Array.of, id).result() : [id];
  };
}

/** Serves until it is stopped, and then ends. Only an owner whose event loop turns is given async calls. */
export function own(log, handles, stop, way) {
  handles.put(callback(bodyFor(log)));
  if (way === 'awaits') return stop.waitAsync();
  return way === 'selects' ? select({ stop }).value : stop.wait();
}

/** Makes the calls, waits for some of them at once, and gives the outcomes of all. */
export async function makeCalls(handle, caller, calls) {
  const futures = [];
  for (const [number, { behaviour, reading }] of calls.entries()) {
    const future = handle(caller, number, behaviour);
    futures.push(future);
    if (reading === 'blocks') future.exception();
    if (reading === 'awaits') await future.exceptionAsync();
    if (reading === 'cancels') future.cancel();
  }
  return futures.map(outcomeOf);
}

function checkCall({ runs }, id, { behaviour, reading }, outcome, ending) {
  const story = `call ${id} (${behaviour}) ran ${runs[id]} times and gave ${JSON.stringify(outcome)} at "${ending}"`;
  const { name, value } = outcome;
  if (name === 'CancelledError') return assert.ok(reading === 'cancels' && runs[id] === 0, story);
  if (ENDED.test(name)) {
    const cause = { dispose: /disposed of/, end: /has ended/, killOwner: /has died/ }[ending];
    return assert.ok(cause?.test(value) && runs[id] <= Number(ending !== 'dispose'), story);
  }
  const expected = behaviour === 'throws' ? { name: 'RangeError', value: `${id}` } : { name: 'value', value: [id] };
  assert.deepEqual([outcome, runs[id]], [expected, 1], story);
}

async function play(history, choose, ending) {
  const way = choose.of(['blocks', 'selects', 'awaits']);
  // The error of a call whose caller or owner is killed may find no reader, and is then rightly printed.
  const behaviours = ['returns', 'returns', 'sleeps', 'spawns', ending.startsWith('kill') ? 'returns' : 'throws'];
  if (way === 'awaits') behaviours.push('awaits');
  const callFrom = () => ({
    behaviour: choose.of(behaviours),
    reading: choose.of(['blocks', 'awaits', 'cancels', 'later']),
  });
  const plans = Array.from({ length: choose.of([1, 2]) }, () => Array.from({ length: MOST_CALLS }, callFrom));
  const log = {
    runs: sharedArray(Int32Array, plans.length * MOST_CALLS),
    latest: sharedArray(Int32Array, plans.length),
  };
  const [handles, stop] = [new Queue(), new Event()];
  const owner = spawn(own, log, handles, stop, way);
  const handle = await handles.getAsync();
  const callers = plans.map((calls, caller) => spawn(makeCalls, handle, caller, calls));
  while (log.latest[0] === 0 && callers[0].isAlive) await sleepAsync(1);
  if (ending === 'dispose') handle[Symbol.dispose]();
  if (ending === 'end') stop.set();
  if (ending === 'killOwner') owner.terminate();
  if (ending === 'killCaller') callers[0].terminate();
  if (ending.startsWith('kill')) history.otherKills++;
  for (const [caller, thread] of callers.entries()) {
    if ((await thread.exceptionAsync()) && ending === 'killCaller' && caller === 0) continue;
    for (const [number, outcome] of thread.result().entries()) {
      checkCall(log, caller * MOST_CALLS + number, plans[caller][number], outcome, ending);
    }
  }
  stop.set();
  assert.equal((await owner.exceptionAsync())?.name, ending === 'killOwner' ? 'ThreadDiedError' : undefined);
  assert.ok(Math.max(...log.runs) <= 1, 'A call ran twice');
}

export const CALLBACK_STEPS = {
  callback: (history, choose) => play(history, choose, choose.of(['none', 'dispose', 'end'])),
};

export const CALLBACK_KILLS = {
  killInCallback: (history, choose) => play(history, choose, choose.of(['killOwner', 'killCaller'])),
};
