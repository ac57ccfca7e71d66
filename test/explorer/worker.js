// One simulated thread. All of them walk through the same seeds together, in the order that the baton sets.
import { parentPort, workerData } from 'node:worker_threads';
import { compile, Machine } from './machine.js';
import { scenarios } from './scenarios/index.js';
import { HALT, Scheduler, Status, THREADS } from './scheduler.js';
import { makeToolkit } from './toolkit.js';

const { index, buffer, buffers, shared } = workerData;
const scheduler = new Scheduler(shared, index);
const words = new Int32Array(buffer);
/** The second layout reaches past the first word of a gate. Thread 0 is always the main thread. */
const NEAR_SLOTS = [0, 2, 3, 4];
const FAR_SLOTS = [0, 15, 16, 17];
let compiled;

function fail(error) {
  if (error === HALT) return;
  // The frames below the scenario depend on what ran before, and a replay must give the same report.
  const [report] = String(error?.stack ?? error).split(
    /\n +at .*(?:explorer.worker\.js|Machine\.run|node:internal.process)/,
  );
  scheduler.fail(`Thread ${index} threw ${report}`);
}

function clearMemory({ Global, SLOT_WORDS, startOf }, slots) {
  words.fill(0, Global.Heap, startOf(words[Global.HeapTop]));
  words.fill(0, Global.Pages, Global.Pages + words[Global.HeapTop]);
  words.fill(0, 0, Global.Slots + (FAR_SLOTS.at(-1) + 1) * SLOT_WORDS);
  words.fill(0, Global.Inboxes, Global.Inboxes + (FAR_SLOTS.at(-1) + 1) * SLOT_WORDS);
  words.fill(0, Global.Dead, Global.Dead + THREADS + 1);
  words[Global.SlotCount] = slots.at(-1) + 1;
  for (const small of buffers) new Int32Array(small).fill(0);
}

function announceDeath(library, slot, ident) {
  library.markDied(slot, ident);
}

async function runSeed(program, scenario, seed) {
  const slots = seed % 4 === 3 ? FAR_SLOTS : NEAR_SLOTS;
  let used = 0;
  const nextBuffer = () => buffers[used++];
  const machine = new Machine(scheduler, program, { buffer, slot: slots[index], nextBuffer });
  const { library } = machine;
  library.me.ident = library.MAIN_IDENT + index;

  // Each thread builds the scenario in turn, over the same memory, before any of them starts.
  if (index === 0) {
    scheduler.reset(seed);
    clearMemory(library, slots);
  } else scheduler.awaitTurn();
  const { threads, after, onDeath = announceDeath } = scenario(library, makeToolkit(scheduler, machine, nextBuffer));
  if (threads.length > THREADS) throw new RangeError(`A scenario has at most ${THREADS} threads`);
  scheduler.audit = () => machine.audit();
  if (index >= threads.length) scheduler.me.status = Status.Done;
  if (index < THREADS - 1) scheduler.give(index + 1);
  else scheduler.leave();
  if (index >= threads.length) return;

  scheduler.awaitTurn();
  await machine.run(threads[index]);
  if (machine.isDead) {
    scheduler.run.deaths++;
    const supervisor = new Machine(scheduler, program, { buffer, slot: library.SUPERVISOR_SLOT, nextBuffer });
    await supervisor.run(() => onDeath(supervisor.library, slots[index], library.me.ident));
  }
  scheduler.me.status = Status.Done;
  scheduler.leave();
  if (index !== 0) return;
  scheduler.awaitTurn();
  after?.();
}

process.on('unhandledRejection', fail);

parentPort.on('message', async ({ code, name, firstSeed, seeds }) => {
  if (compiled?.code !== code) compiled = { code, program: compile(code) };
  const traces = [];
  scheduler.failure = undefined;
  try {
    for (let seed = firstSeed; seed < firstSeed + seeds; seed++) {
      await runSeed(compiled.program, scenarios[name], seed);
      if (index === 0) traces.push(scheduler.run.trace);
    }
  } catch (error) {
    fail(error);
  }
  parentPort.postMessage({ traces, failure: scheduler.failure });
});
