import assert from 'node:assert/strict';
import { Actor } from 'treadle';
import { runProgram, test } from '../support/harness.js';

/** A test that makes its actors with `start`, which takes what `new Actor` does. They are gone when it ends. */
export function actorTest(name, body) {
  test(name, async () => {
    const actors = [];
    const start = (...args) => {
      actors.push(new Actor(...args));
      return actors.at(-1);
    };
    try {
      await body(start);
    } finally {
      for (const actor of actors) await actor.terminateAsync();
    }
  });
}

export function run(source, options) {
  return runProgram(`import * as T from 'treadle'; import { Actor } from 'treadle';\n${source}`, options);
}

/** The program must print these lines, with no warning, and succeed. */
export async function prints(source, lines, options) {
  const { stdout, stderr, code } = await run(source, options);
  assert.deepEqual({ stdout, stderr, code }, { stdout: `${lines.join('\n')}\n`, stderr: '', code: 0 });
}
