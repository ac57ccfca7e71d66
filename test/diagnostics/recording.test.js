import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  Event,
  getIdent,
  getProfile,
  getTrace,
  Queue,
  recordTimeline,
  setProfile,
  setTrace,
  sleep,
  sleepAsync,
  spawn,
  Thread,
  ThreadError,
  ThreadPoolExecutor,
} from 'treadle';
import { SOON, untilWaiting } from '../support/handshakes.js';
import { makeProject, test } from '../support/harness.js';

function hotFunction() {
  let sum = 0;
  for (const end = performance.now() + 100; performance.now() < end;) for (let i = 0; i < 1e5; i++) sum += Math.sqrt(i);
  return sum;
}

function assertHot(profile) {
  const { nodes, samples, timeDeltas, startTime, endTime } = JSON.parse(JSON.stringify(profile));
  const ids = new Set(nodes.map(({ id }) => id));
  assert.ok(endTime > startTime && samples.length === timeDeltas.length && samples.every((id) => ids.has(id)));
  const hot = nodes.filter(
    ({ callFrame }) => callFrame.functionName === 'hotFunction' && /recording\.test\.js$/.test(callFrame.url),
  );
  assert.ok(hot.some(({ id }) => samples.includes(id)));
}

const drain = (queue) => (queue.shutdown(), [...queue]);

test('a thread with profile: true has a CPU profile once it ends', () => {
  const thread = new Thread({ target: hotFunction, profile: true }).start();
  thread.join(SOON);
  assertHot(thread.profile);
  const plain = spawn(() => {});
  assert.deepEqual([plain.join(SOON), plain.profile], [true, undefined]);
});

test('a profile hook applies to later threads, and with allThreads to running ones', () => {
  const [profiles, started, go] = [new Queue(), new Event(), new Event()];
  const hook = ({ thread, profile }) => profiles.put([thread.ident, getIdent(), profile]);
  for (const allThreads of [false, true]) {
    [started, go].forEach((event) => event.clear());
    // Limits of its own give it a new worker, in which the function has not been optimized yet.
    const target = () => (started.set(), go.wait(), hotFunction());
    const earlier = new Thread({ target, stackSize: 2 ** (allThreads ? 21 : 22) }).start();
    started.wait(SOON);
    setProfile(hook, { allThreads });
    assert.equal(getProfile(), hook);
    const later = spawn(hotFunction);
    setProfile(undefined);
    later.join(SOON);
    go.set();
    earlier.join(SOON);
    for (const thread of allThreads ? [later, earlier] : [later]) {
      const [ident, runner, profile] = profiles.getNowait();
      assert.deepEqual([ident, runner], [thread.ident, thread.ident]);
      assertHot(profile);
    }
    assert.equal(profiles.size, 0);
  }
  setProfile(undefined, { allThreads: true });
});

test('a trace hook hears of the start, the waits and the end, in the thread concerned', () => {
  const events = new Queue();
  const hook = ({ type, thread, time, kind }) => events.put([type, kind, thread.ident === getIdent(), time]);
  setTrace(hook);
  assert.equal(getTrace(), hook);
  const thread = spawn(async () => (new Event().wait({ timeout: 1 }), await sleepAsync(1)));
  setTrace(undefined);
  thread.join(SOON);
  spawn(() => sleep(1)).join(SOON);
  const seen = drain(events);
  assert.deepEqual(
    seen.map(([type, kind]) => `${type} ${kind ?? ''}`.trim()),
    ['start', 'block Event', 'wake Event', 'block sleep', 'wake sleep', 'end'],
  );
  assert.ok(seen.every(([, , isOwn, time], i) => isOwn && (i === 0 || time >= seen[i - 1][3])));
  assert.equal(getTrace(), undefined);
});

test('with allThreads, a trace hook reaches a thread that is running', () => {
  const [events, go] = [new Queue(), new Event()];
  const thread = spawn(() => go.wait());
  untilWaiting(thread, 'Event');
  setTrace(({ type, thread: { ident } }) => ident === thread.ident && events.put(type), { allThreads: true });
  go.set();
  thread.join(SOON);
  setTrace(undefined, { allThreads: true });
  assert.deepEqual(drain(events), ['wake', 'end']);
});

test('a timeline is Chrome trace JSON, with a track for each thread', (t) => {
  const folder = makeProject({});
  t.after(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'trace.json');
  assert.throws(() => recordTimeline(join(folder, 'missing', 'trace.json')), { code: 'ENOENT' });
  const timeline = recordTimeline(path);
  assert.throws(() => recordTimeline(path), ThreadError);
  const name = '"</script>\\\n${x} ✓';
  const thread = new Thread({ name, target: async () => (sleep(5), await sleepAsync(1)) }).start();
  const pool = new ThreadPoolExecutor({ maxWorkers: 1, threadNamePrefix: 'crew' });
  pool.submit(function chore() {
    sleep(2);
  });
  pool.map(function each() {}, [1]);
  pool.shutdown();
  thread.join(SOON);
  // Those may have ended before the main thread had to wait.
  const go = new Event();
  const held = spawn(() => go.wait());
  assert.equal(held.join({ timeout: 1 }), false);
  go.set();
  timeline[Symbol.dispose]();
  timeline.stop();

  const { traceEvents } = JSON.parse(readFileSync(path, 'utf8'));
  const track = (label) => {
    const { tid } = traceEvents.find(({ ph, args }) => ph === 'M' && args.name === label);
    return traceEvents.filter((event) => event.tid === tid && event.ph !== 'M');
  };
  const labels = (events) => events.map(({ ph, cat, name }) => `${ph} ${cat} ${name}`);
  assert.deepEqual(labels(track(name)), [
    `X thread ${name}`,
    'X wait sleep',
    'b async wait sleep',
    'e async wait sleep',
  ]);
  assert.deepEqual(labels(track('crew_0')), ['X thread crew_0', 'X task chore', 'X wait sleep', 'X task map each']);
  const [whole, nap] = track(name);
  assert.ok(nap.dur >= 5000 && nap.ts >= whole.ts && nap.ts + nap.dur <= whole.ts + whole.dur);
  assert.ok(track('MainThread').some((event) => event.name === 'join'));
});
