// Runs the model for MODEL_SEEDS seeds from MODEL_SEED on, and prints a line for each.
import { writeSync } from 'node:fs';
import { Semaphore, Thread } from 'treadle';
import { randomFrom } from '../../stress/common.js';
import { collectGarbage, heapInUse, heapReturnsTo } from '../../support/heap.js';
import { ACTOR_KILLS, ACTOR_STEPS } from './actors.js';
import { CALLBACK_KILLS, CALLBACK_STEPS } from './callbacks.js';
import { History } from './history.js';
import { SCOPE_KILLS, SCOPE_STEPS } from './scopes.js';
import { end, KILLS, shutDown, STEPS } from './steps.js';
import { watchForHangs } from './tasks.js';

const { MODEL_SEED = 1, MODEL_SEEDS = 1, MODEL_VERBOSE } = process.env;
const STEP_COUNT = 30;
/** More than a thread ever has in its hands here: a list's segment, a thread's record, a page and its messages. */
const BYTES_PER_KILL = 16_384;

function chooser(seed) {
  const random = randomFrom(Math.imul(seed, 0x9e3779b1));
  const below = (limit) => Math.floor(random() * limit);
  return { below, of: (list) => list[below(list.length)], flip: () => random() < 0.5 };
}

function optionsFrom(choose) {
  const maxWorkers = choose.of([1, 2, 3]);
  return {
    maxWorkers,
    minWorkers: choose.of([0, 0, 1, maxWorkers]),
    idleTimeout: choose.of([Infinity, 0, 5]),
    maxTasksPerWorker: choose.of([Infinity, 7, 20]),
    maxPending: choose.of([Infinity, 1, 6]),
    stopGrace: choose.of([0, 20]),
    concurrency: choose.of([1, 1, 2, 8]),
  };
}

/** Plays the steps that `namesFrom` picks, and returns their history. */
async function play(seed, mayKill, namesFrom) {
  const choose = chooser(seed);
  const history = new History(optionsFrom(choose));
  const steps = {
    ...STEPS,
    ...SCOPE_STEPS,
    ...ACTOR_STEPS,
    ...CALLBACK_STEPS,
    ...(mayKill && { ...KILLS, ...SCOPE_KILLS, ...ACTOR_KILLS, ...CALLBACK_KILLS }),
  };
  // Half of the programs do without the steps whose tasks the model cannot count.
  const isCounted = seed > 0 && choose.flip();
  const known = Object.keys(steps).filter((name) => !isCounted || (name !== 'nest' && name !== 'broadcast'));
  const names = namesFrom(known, choose);
  names.splice(names.length - choose.below(4), 0, 'end');
  if (MODEL_VERBOSE) console.log(history.options);
  for (const name of names) {
    if (MODEL_VERBOSE) writeSync(1, `${name}\n`);
    await (steps[name] ?? end)(history, choose, mayKill);
    history.checkNow();
  }
  for (const read of history.reads) await read();
  await shutDown(history, 'shutdownAsync');
  history.checkEnd();
  return history;
}

const atRandom = (names, choose) =>
  Array.from({ length: STEP_COUNT }, () => choose.of([...names, 'submit', 'submit', 'map']));

const progress = new Semaphore(0);
new Thread({ target: watchForHangs, args: [progress], daemon: true }).start();

// What is stored once and for good, such as the names of modules, is stored by this first round.
const first = await play(0, false, (names) => [...names, 'pause', 'pause', 'pause']);
writeSync(1, 'unclaimed exit\n'.repeat(first.unclaimedExits));
for (let seed = Number(MODEL_SEED); seed < Number(MODEL_SEED) + Number(MODEL_SEEDS); seed++) {
  progress.release();
  writeSync(1, `seed ${seed}: `);
  await collectGarbage();
  const before = heapInUse();
  const { blindKills, otherKills, unclaimedExits } = await play(seed, seed % 2 === 0, atRandom);
  await heapReturnsTo(before + (blindKills + otherKills) * BYTES_PER_KILL);
  writeSync(1, `${'unclaimed exit, '.repeat(unclaimedExits)}ok\n`);
}
