import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { runProgram } from '../../support/harness.js';

const SEND = `const idle = new T.ThreadPoolExecutor();
  const send = (target, ...args) => void idle.submit({ target, args, signal: AbortSignal.abort() }).exception();\n`;

/** Both give `T`, `assert`, and `send(fn, ...args)`, which sends a call and never runs it. */
const HEADS = {
  'main.js': `import * as T from 'treadle'; import assert from 'node:assert/strict'; ${SEND}`,
  'main.cjs': `const T = require('treadle'), assert = require('node:assert/strict'); ${SEND}`,
};

export function run(source, { entry = 'main.js', ...options } = {}) {
  return runProgram(HEADS[entry] + source, { entry, showsSlow: true, ...options });
}

/** Runs a program, which must succeed and warn once of each line that ends in `// CODE`, and of no other. */
export async function warnsAsMarked(source, options = {}) {
  const { entry = 'main.js', files } = options;
  const marked = Object.entries({ ...files, [entry]: HEADS[entry] + source }).flatMap(([name, text]) =>
    text.split('\n').flatMap((line, i) => {
      const code = /\/\/ ([A-Z_]+)$/.exec(line)?.[1];
      return code ? [`TREADLE_${code} ${basename(name)}:${i + 1}`] : [];
    }),
  );
  const { stderr, code } = await run(source, options);
  assert.equal(code, 0, stderr);
  const given = stderr
    .split('\n')
    .filter(Boolean)
    .map((line) => line.replace(/^Warning \[(\w+)\] .*?([\w.-]+:\d+): .*/, '$1 $2'));
  assert.deepEqual(given.sort(), marked.sort());
  return stderr;
}
