// A generated program gives on a thread what it gives directly, or is told why not. `SEEDS=200` tries more of them.
import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';
import { generate } from './generate.js';

const SEEDS = Number(process.env.SEEDS ?? 6);

/** Notes the answers of each feature, up to the first time that it is told of a difference. */
const runnerWith = (call) => `
  import * as T from 'treadle';
  export const answers = {};
  const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
  let feature;
  export function step(name, mayBeTold) {
    feature = answers[name] ??= { seen: [], isTold: false, mayBeTold };
  }
  export function see(value) {
    if (!feature.isTold) feature.seen.push(value);
  }
  export function send(fn, ...args) {
    try {
      return ${call};
    } catch (error) {
      if (!feature.mayBeTold || !/^TREADLE_(SETUP|MODULE_STATE)$/.test(error.code)) throw error;
      feature.isTold = true;
    }
  }`;

const RUNNERS = { direct: runnerWith('fn(...args)'), thread: runnerWith('pool.submit(fn, ...args).result()') };

const MAIN = `
  const answersOf = async (side) => (await import(side + '/steps.js'), (await import(side + '/runner.js')).answers);
  console.log(JSON.stringify({ direct: await answersOf('./direct'), thread: await answersOf('./thread') }));`;

/** The program lies twice on disk, so that each side has modules of its own. */
function bothSides(seed) {
  const copies = Object.entries(RUNNERS).flatMap(([side, runner]) =>
    Object.entries({ ...generate(seed), 'runner.js': runner }).map(([name, text]) => [
      `${side}/${name}`,
      // The manifest of the generated program hides the package around it.
      text.replaceAll("'treadle'", `'${import.meta.resolve('treadle')}'`),
    ]),
  );
  return Object.fromEntries(copies);
}

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`the program of seed ${seed} gives the same answers on a thread`, async () => {
    const { stdout, stderr, code } = await runProgram(MAIN, { files: bothSides(seed), env: { TREADLE_STRICT: '1' } });
    assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
    const { direct, thread } = JSON.parse(stdout);
    assert.deepEqual(Object.keys(thread), Object.keys(direct));
    for (const [name, { seen, isTold }] of Object.entries(thread)) {
      const expected = isTold ? direct[name].seen.slice(0, seen.length) : direct[name].seen;
      assert.deepEqual({ [name]: seen }, { [name]: expected });
    }
  });
}
