import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';

const PROGRAM = `
  import { spawn, transfer } from 'treadle';
  for (const value of [new Blob(['text']), transfer(new ReadableStream()), new WeakMap()]) {
    try {
      console.log(spawn((own) => own.size ?? own.locked, value).result());
    } catch (error) {
      console.log(error.name);
    }
  }`;

test('Node.js marks the classes that a port can clone or move', async () => {
  const { stdout, stderr } = await runProgram(PROGRAM);
  assert.deepEqual({ stdout, stderr }, { stdout: '4\nfalse\nSendError\n', stderr: '' });
});

test('where it does not, their instances are refused, and the program is warned once', async () => {
  const change = `
    for (const { prototype } of [Blob, ReadableStream, AbortSignal]) {
      const isMark = (symbol) => symbol.description.startsWith('messaging_');
      for (const symbol of Object.getOwnPropertySymbols(prototype).filter(isMark)) delete prototype[symbol];
    }`;
  const { stdout, stderr } = await runProgram(change + PROGRAM);
  assert.equal(stdout, 'SendError\nSendError\nSendError\n');
  assert.match(stderr, /^Warning \[TREADLE_RUNTIME\].*Blob.*refused.*\n$/);
});
