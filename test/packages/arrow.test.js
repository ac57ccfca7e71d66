import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, test } from '../support/harness.js';
import { outputOf } from './project.js';

test("the manual's recipe for Apache Arrow gives the sum, and a worker's column lies in the shared bytes", async () => {
  const page = readFileSync(join(ROOT, 'docs/large-data.md'), 'utf8');
  const [, recipe] = /## An Apache Arrow table[^]*?```mjs\n([^]*?)```/.exec(page);
  const writeInWorker = `await pool.submit(() => void (tableFromIPC(bytes).getChild('price').toArray()[0] = 7));
    console.log(sumPrices([0, 1]));`;
  assert.equal(await outputOf({ 'main.js': recipe + writeInWorker }), '450000\n7\n');
});
