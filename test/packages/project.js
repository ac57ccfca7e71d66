// Runs a program in the scratch project that run.js has made.
import assert from 'node:assert/strict';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../support/harness.js';

const scratch = process.env.TREADLE_SCRATCH;
if (!scratch) throw new Error('Run these tests with `npm run test:packages`');

const HEAD = `import assert from 'node:assert/strict';
import { everywhere, SendError, spawn, ThreadPoolExecutor } from 'treadle';
const pool = new ThreadPoolExecutor({ maxWorkers: 1 });\n`;

/** Runs `main.js` among the files. It must succeed, with no warning. */
export async function outputOf(files) {
  const cwd = mkdtempSync(join(scratch, 'program-'));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const { stdout, stderr, code } = await runCommand(process.execPath, ['main.js'], { cwd, showsSlow: true });
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout;
}

/** The program must reach its end, with no warning. */
export async function passes(main, files = {}) {
  assert.match(await outputOf({ ...files, 'main.js': `${HEAD}${main}\nconsole.log('end');` }), /^end$/m);
}
