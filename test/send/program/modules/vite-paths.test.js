import assert from 'node:assert/strict';
import { runProgram, test } from '../../../support/harness.js';

test("a thread imports a file by each of Vite's names for it, drive letters included", async () => {
  const { stdout, stderr } = await runProgram(
    `
    import { resolve, sep } from 'node:path';
    import { spawn } from 'treadle';
    const __vite_ssr_dynamic_import__ = () => { throw new Error('This one belongs to the runner'); };
    const path = resolve('a b/é.js').replaceAll(sep, '/');
    for (const name of ['/a b/é.js', '/@fs/' + path.replace(/^\\//, ''), path]) {
      console.log(await spawn(async () => (await __vite_ssr_dynamic_import__(name)).answer).future);
    }`,
    { files: { 'a b/é.js': 'export const answer = 42;' } },
  );
  assert.equal(stderr + stdout, '42\n42\n42\n');
});
