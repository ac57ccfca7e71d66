// npm run test:faults -- [--rounds 1] [--seed N]
// Submitters and machines work through a real Redis while faults strike them. Every submit must give its result, and
// a task may run again only as often as it lost a machine or its job. A seed fixes the faults, but not the schedule.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Queue } from 'bullmq';
import { randomFrom } from '../stress/common.js';
import { start } from './cluster.js';
import { makeGate } from './gate.js';
import { makeRedis } from './redis.js';

const { values } = parseArgs({ options: { rounds: { type: 'string' }, seed: { type: 'string' } } });
const rounds = Number(values.rounds ?? 1);
const firstSeed = Number(values.seed ?? Date.now() % 1e9);
const MACHINES = 3;
const SUBMITTERS = 2;
/** The faults of a round begin within this time, so many overlap. */
const ROUND_MS = 20_000;
/** Once the last fault is over, a submit that takes so long has hung. */
const RECOVERY_MS = 120_000;

const redis = makeRedis({ persists: true });
const log = join(redis.folder, 'log');
const note = (...words) => appendFileSync(log, `${words.join(' ')}\n`);
const children = [];
process.once('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** A place for a process, with a way to Redis of its own. `free` settles when its last fault is over. */
async function makeHost(label, file, options) {
  const gate = makeGate(join(redis.folder, `${label}.sock`), redis.path);
  await gate.open();
  const host = { gate, free: Promise.resolve() };
  host.boot = () => {
    host.child = start(join(import.meta.dirname, file), { queue: 'work', connection: { path: gate.path }, ...options });
    host.exit = once(host.child, 'close');
    children.push(host.child);
  };
  host.boot();
  return host;
}

async function freeze({ child }, ms) {
  child.kill('SIGSTOP');
  await delay(ms);
  child.kill('SIGCONT');
}

async function kill(host) {
  host.child.kill('SIGKILL');
  assert.deepEqual(await host.exit, [null, 'SIGKILL'], host.child.errors);
  host.boot();
}

async function cut({ gate }, ms) {
  gate.cut();
  await delay(ms);
  await gate.open();
}

async function silence({ gate }, ms) {
  gate.silence();
  await delay(ms);
  await gate.open();
}

async function block({ child, exit }, ms) {
  child.send(ms);
  await Promise.race([once(child, 'message'), exit]);
}

/** It is back before a lock expires, so nothing is lost. */
async function restart() {
  await redis.kill();
  await redis.start();
}

async function restartEmpty() {
  await redis.kill();
  redis.forget();
  await redis.start();
}

async function onQueue(action) {
  const queue = new Queue('work', { connection: { path: redis.path } });
  await action(queue);
  await queue.close();
}

await redis.start();
const times = (length, make) => Promise.all(Array.from({ length }, (_, i) => make(i)));
const machines = await times(MACHINES, (i) => makeHost(`machine${i}`, 'machine.js', { concurrency: 2 }));
const submitters = await times(SUBMITTERS, (i) =>
  makeHost(`submitter${i}`, 'submitter.js', { log, label: `s${i}`, seed: firstSeed + 100 * i }),
);
const servers = [{ free: Promise.resolve() }];

// What a fault may cost a task: the runs on the machine that it strikes, every job, or nothing.
const itsRuns = (host) => host.child.pid;
const everyJob = () => 'jobs';
const nothing = () => 'nothing';

const FAULTS = [
  ['a machine is frozen', machines, freeze, itsRuns],
  ['a machine is killed', machines, kill, itsRuns],
  ['a machine is cut off', machines, cut, itsRuns],
  ["a machine's sockets fall silent", machines, silence, itsRuns],
  ['a submitter blocks', submitters, block, nothing],
  ['a submitter is cut off', submitters, cut, nothing],
  ["a submitter's sockets fall silent", submitters, silence, nothing],
  ['Redis restarts', servers, restart, nothing],
  ['Redis restarts empty', servers, restartEmpty, everyJob],
  ['the queue is drained', servers, () => onQueue((queue) => queue.drain()), nothing],
  ['the queue is obliterated', servers, () => onQueue((queue) => queue.obliterate({ force: true })), everyJob],
];

let faultCount = 0;

/** Plays each kind of fault once. Those of one host come one after another. */
async function playRound(seed) {
  const random = randomFrom(Math.imul(seed, 0x9e3779b1));
  const play = async ([what, hosts, strike, costOf]) => {
    const host = hosts[Math.floor(random() * hosts.length)];
    const ms = Math.round(2000 + random() * 12_000);
    await delay(random() * ROUND_MS);
    host.free = host.free.then(async () => {
      const id = faultCount++;
      console.log(`${(performance.now() / 1000).toFixed(1).padStart(7)} s: ${what}`);
      note('fault', id, costOf(host));
      await strike(host, ms);
      note('over', id);
    });
    await host.free;
  };
  await Promise.all(FAULTS.map(play));
}

/** Each task of the log, with the machines that ran it and the costs of the faults between its submit and its result. */
function readLog() {
  const all = new Map();
  const pending = new Set();
  const faults = new Map();
  for (const line of readFileSync(log, 'utf8').trim().split('\n')) {
    const [event, key, detail] = line.split(' ');
    if (event === 'submit') {
      all.set(key, { name: key, runs: [], costs: [...faults.values()] });
      pending.add(all.get(key));
    } else if (event === 'fault') {
      faults.set(key, detail);
      for (const task of pending) task.costs.push(detail);
    } else if (event === 'run') all.get(key).runs.push(detail);
    else if (event === 'settle') pending.delete(all.get(key));
    else faults.delete(key);
  }
  return { all: [...all.values()], pending: [...pending] };
}

function ranTooOften({ runs, costs }) {
  const losses = costs.filter((cost) => cost === everyJob() || runs.includes(cost));
  return runs.length > 1 + losses.length;
}

async function inTime(what, promise) {
  const late = delay(RECOVERY_MS, undefined, { ref: false }).then(() => {
    assert.fail(`${what} hung. These are pending: ${JSON.stringify(readLog().pending)}`);
  });
  await Promise.race([promise, late]);
}

async function end(hosts, message) {
  for (const { child } of hosts) if (child.connected) child.send(message);
  for (const { child, exit } of hosts) assert.deepEqual(await exit, [0, null], child.errors);
}

console.log(`${MACHINES} machines and ${SUBMITTERS} submitters, from seed ${firstSeed}`);
try {
  await inTime('The start', Promise.all(submitters.map(({ child }) => once(child, 'message'))));
  for (let round = 0; round < rounds; round++) await playRound(firstSeed + round);
  await inTime('A submitter', end(submitters, 'stop'));
  await inTime('A machine', end(machines, 'close'));
  const { all, pending } = readLog();
  assert.deepEqual(pending, []);
  assert.deepEqual(all.filter(ranTooOften), []);
  const again = all.filter(({ runs }) => runs.length > 1);
  console.log(`${all.length} tasks gave their results through ${faultCount} faults, and ${again.length} ran again`);
} catch (error) {
  console.error(`It failed. The same faults come again with --rounds ${rounds} --seed ${firstSeed}\n`, error);
  for (const { pid, errors } of children) console.error(`Process ${pid} said:\n${errors}`);
  process.exitCode = 1;
}
process.exit();
