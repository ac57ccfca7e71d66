import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, runProgram, test } from '../support/harness.js';

const built = (name) => readFileSync(join(ROOT, 'dist', name), 'utf8');

/** A copy of the library whose supervisor looks for the first worker only once a variable is set, and loads after another. */
function heldLibrary() {
  const files = Object.fromEntries(['index.js', 'load.cjs', 'treadle-worker.cjs'].map((name) => [name, built(name)]));
  const library = built('treadle.cjs').replace(/function startFirstWorker\(first\)\s*{/, '$&while(!process.env.LOOK);');
  assert.match(library, /env\.LOOK/);
  const supervisor = `while(!process.env.LOAD);${built('treadle-supervisor.cjs')}`;
  return { ...files, 'treadle.cjs': library, 'treadle-supervisor.cjs': supervisor };
}

async function outputOf(source) {
  const { stdout, stderr } = await runProgram(`import { spawn, ThreadPoolExecutor } from './index.js';${source}`, {
    files: heldLibrary(),
  });
  return stderr + stdout;
}

test('the first worker runs before the supervisor has loaded, which still learns of its death', async () => {
  const output = await outputOf(`
    const thread = spawn(() => ((process.env.LOAD = '1'), process.exit(3)));
    process.env.LOOK = '1';
    console.log(thread.future.exception().message);`);
  assert.match(output, /called process\.exit\(3\)/);
});

test('a first worker with limits of its own gets them', async () => {
  const output = await outputOf(`
    const pool = new ThreadPoolExecutor({ resourceLimits: { maxOldGenerationSizeMb: 77 } });
    const limit = pool.submit(() => process.getBuiltinModule('node:worker_threads').resourceLimits.maxOldGenerationSizeMb);
    process.env.LOOK = process.env.LOAD = '1';
    console.log(limit.result());`);
  assert.equal(output, '77\n');
});
