import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';

const PROGRAM = `
  import { spawn } from 'treadle';
  for (const Type of [ArrayBuffer, SharedArrayBuffer]) {
    const buffer = new Type(2, { maxByteLength: 8 });
    const grow = (...views) => {
      const own = views[0].buffer;
      (own.resize ?? own.grow).call(own, 8);
      return views.map((view) => view.length).join();
    };
    console.log(spawn(grow, new Uint8Array(buffer), new Uint8Array(buffer, 0, 2)).result());
  }`;

test("V8's serializer tells which views follow the length of their buffer", async () => {
  const { stdout, stderr } = await runProgram(PROGRAM);
  assert.deepEqual({ stdout, stderr }, { stdout: '8,2\n8,2\n', stderr: '' });
});

test('where it does not, a view arrives with a fixed length, and the program is warned once', async () => {
  const change = `
    import { Serializer } from 'node:v8';
    Serializer.prototype.releaseBuffer = () => Buffer.alloc(1);`;
  const { stdout, stderr } = await runProgram(change + PROGRAM);
  assert.equal(stdout, '2,2\n2,2\n');
  assert.match(stderr, /^Warning \[TREADLE_RUNTIME\].*fixed length.*\n$/);
});
