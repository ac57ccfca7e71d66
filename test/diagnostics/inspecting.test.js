import assert from 'node:assert/strict';
import { Console } from 'node:console';
import { PassThrough } from 'node:stream';
import {
  AtomicInt,
  Barrier,
  currentThread,
  dumpThreads,
  Event,
  findDeadlocks,
  Lock,
  mainThread,
  Queue,
  RLock,
  spawn,
  Thread,
} from 'treadle';
import { SOON, untilWaiting } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

const LINE = Number(/:(\d+):\d+\)?\n/.exec(new Error().stack)[1]);
function spinning(flag) {
  flag.store(1);
  while (flag.load() === 1);
}
function blocked(lock) {
  lock.with(() => {});
}
const frame = (name, lines) => new RegExp(`at ${name} \\(.*inspecting\\.test\\.js:${lines}:\\d+\\)`);

test('stacks name the files and lines of spinning, blocked and idle threads', () => {
  const [flag, lock, done] = [new AtomicInt(), new Lock(), new Event()];
  lock.acquire();
  const threads = [spawn(spinning, flag), spawn(blocked, lock), spawn(() => done.waitAsync())];
  try {
    while (flag.load() === 0);
    assert.deepEqual(untilWaiting(threads[1], 'Lock').waitingFor, { kind: 'Lock', holder: mainThread().ident });
    untilWaiting(threads[2], 'Event');
    const dumps = dumpThreads();
    assert.deepEqual(
      dumps.map(({ ident }) => ident),
      [mainThread(), ...threads].map(({ ident }) => ident),
    );
    assert.deepEqual(Object.keys(dumps[2]), ['name', 'ident', 'status', 'daemon', 'stack', 'waitingFor']);
    assert.match(dumps[0].stack, /inspecting\.test\.js/);
    assert.match(dumps[1].stack, frame('spinning', '\\d+'));
    assert.ok(Number(frame('spinning', '(\\d+)').exec(dumps[1].stack)[1]) > LINE);
    assert.match(threads[1].stackTrace(), frame('blocked', LINE + 2 + spinning.toString().split('\n').length - 1 + 1));
    assert.match(threads[2].stackTrace(), /idle/);
    const table = new PassThrough();
    new Console(table).table(dumps);
    assert.match(String(table.read()), /'Thread-\d+ \(blocked\)'.*\{ kind: 'Lock', holder: 1 \}/);
  } finally {
    flag.store(2);
    lock.release();
    done.set();
  }
  for (const thread of threads) thread.join(SOON);
  assert.deepEqual([threads[0].stackTrace(), new Thread().stackTrace()], [undefined, undefined]);
});

test('another thread sees the main thread, blocked or spinning', () => {
  const waiting = () => spawn(() => (untilWaiting(mainThread(), 'join'), mainThread().stackTrace())).result(SOON);
  assert.match(waiting(), frame('waiting', '\\d+'));
  const flag = new AtomicInt();
  const watcher = spawn(() => {
    while (flag.load() === 0);
    const [{ stack }] = dumpThreads();
    flag.store(2);
    return stack;
  });
  spinning(flag);
  assert.match(watcher.result(SOON), frame('spinning', '\\d+'));
});

test('findDeadlocks names a lock-order deadlock and a join cycle, and not those behind them', () => {
  const [a, b, meeting, peers] = [new Lock(), new RLock(), new Barrier(3), [new Queue(), new Queue()]];
  const lockers = [
    [a, b],
    [b, a],
  ].map(([first, second]) => spawn(() => first.with(() => (meeting.wait(), second.acquire()))));
  meeting.wait(SOON);
  const joiners = peers.map((queue) => spawn(() => queue.get().join()));
  peers.forEach((queue, i) => queue.put(joiners[1 - i]));
  const bystander = spawn(() => lockers[0].join());
  try {
    for (const [i, kind] of ['RLock', 'Lock', 'join', 'join', 'join'].entries())
      untilWaiting([...lockers, ...joiners, bystander][i], kind);
    const idents = (cycles) => cycles.map((cycle) => cycle.map(({ ident }) => ident));
    assert.deepEqual(idents(findDeadlocks()), idents([lockers, joiners]));
    assert.deepEqual(spawn(() => idents(findDeadlocks())).result(SOON), idents([lockers, joiners]));
  } finally {
    for (const thread of [...lockers, ...joiners]) thread.terminate();
    for (const thread of [...lockers, ...joiners, bystander]) thread.exception(SOON);
  }
});

test('findDeadlocks finds nothing in a busy, healthy program', () => {
  const [locks, stop, meeting] = [[new Lock(), new Lock()], new Event(), new Barrier(5)];
  const threads = [0, 1, 2, 3].map((n) =>
    spawn(() => {
      meeting.wait();
      for (let i = n; !stop.isSet; i++)
        locks[i % 2].with(() => {
          for (let k = 0; k < 20_000; k++) Math.random();
        });
      return currentThread().status;
    }),
  );
  meeting.wait(SOON);
  const found = Array.from({ length: 300 }, findDeadlocks).flat();
  stop.set();
  assert.deepEqual([found, threads.map((thread) => thread.result(SOON))], [[], Array(4).fill('running')]);
});

test('with no inspector, each call that needs it says so', async () => {
  const permission = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  const { stdout } = await runProgram(
    `import { dumpThreads, findDeadlocks, mainThread, setProfile, Thread } from 'treadle';
     const calls = [dumpThreads, () => mainThread().stackTrace(), () => setProfile(() => {}), () => new Thread({ profile: true }).start()];
     for (const call of calls) try { call(); } catch (error) { console.log(error.name, /needs the inspector/.test(error.message)); }
     console.log(findDeadlocks());`,
    { flags: [permission, '--allow-worker', '--allow-fs-read=*'] },
  );
  assert.equal(stdout, `${'ThreadError true\n'.repeat(4)}[]\n`);
});
