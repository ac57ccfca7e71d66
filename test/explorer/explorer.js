// Runs scenarios under seeded schedules. docs/testing.md describes the method.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { bundle } from './bundle.js';
import { scenarios } from './scenarios/index.js';
import { schedulerMemory, THREADS } from './scheduler.js';

export const scenarioNames = Object.keys(scenarios);

/** The library's tables take the first 8 MiB, and the rest is its heap. */
const MEMORY_BYTES = 12 * 2 ** 20;
const OBJECTS = 12;
const OBJECT_BYTES = 2048;

export class ScheduleFailure extends Error {
  constructor(scenario, seed, reason) {
    super(
      `"${scenario}" fails with seed ${seed}. ${reason}\n` +
        `Replay: EXPLORE_SEED=${seed} EXPLORE_SCENARIO='${scenario}' node test/explorer/run.js`,
    );
    Object.assign(this, { name: 'ScheduleFailure', scenario, seed, reason });
  }
}

/** Four workers, which serve one `explore` at a time until `close`. */
export class Explorer {
  #shared = schedulerMemory();
  #workers;
  #code;

  constructor() {
    const buffer = new SharedArrayBuffer(MEMORY_BYTES);
    const buffers = Array.from({ length: OBJECTS }, () => new SharedArrayBuffer(OBJECT_BYTES));
    this.#workers = Array.from({ length: THREADS }, (_, index) => {
      const workerData = { index, buffer, buffers, shared: this.#shared };
      return new Worker(new URL('./worker.js', import.meta.url), { workerData });
    });
  }

  /** Resolves to a hash of each seed's schedule, or rejects with the first `ScheduleFailure`. */
  async explore(name, { firstSeed = 0, seeds, patch }) {
    if (!scenarioNames.includes(name)) throw new RangeError(`There is no scenario "${name}"`);
    const code = await (patch ? bundle(patch) : (this.#code ??= bundle()));
    this.#shared.turns.fill(0);
    const replies = await Promise.all(
      this.#workers.map(async (worker) => {
        worker.postMessage({ code, name, firstSeed, seeds });
        return (await once(worker, 'message'))[0];
      }),
    );
    const [{ traces }] = replies;
    const failure = replies.find((reply) => reply.failure)?.failure;
    if (failure) throw new ScheduleFailure(name, firstSeed + traces.length, failure);
    return traces;
  }

  async close() {
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }
}

/** For long runs: explores each of `names` with `seeds` seeds, and rejects with the first `ScheduleFailure`. */
export async function exploreAll({ names = scenarioNames, firstSeed = 0, seeds, onScenario }) {
  const explorer = new Explorer();
  try {
    for (const name of names) {
      const traces = await explorer.explore(name, { firstSeed, seeds });
      onScenario?.(name, new Set(traces).size);
    }
  } finally {
    await explorer.close();
  }
}
