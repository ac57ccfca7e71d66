import assert from 'node:assert/strict';
import { ROOT, runCommand, test } from '../support/harness.js';

async function linesOf(name) {
  const { stdout, stderr, code } = await runCommand(process.execPath, [`examples/${name}.js`], { cwd: ROOT });
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd().split('\n');
}

test('the consumers find every prime', async () => {
  assert.deepEqual(await linesOf('producer-consumer'), ['78498 primes below one million']);
});

test('cars cross only on green', async () => {
  const lap = ['stops', 'stops', 'stops', 'green', 'crosses', 'crosses', 'crosses', 'red'];
  const lastWords = (await linesOf('traffic-light')).map((line) => line.split(' ').at(-1));
  assert.deepEqual(lastWords, ['red', ...lap, ...lap]);
});

test('no connection is lent twice at once', async () => {
  const lines = await linesOf('connection-pool');
  assert.equal(lines.pop(), '2 connections are free');
  assert.equal(lines.length, 10);
  const users = { 'db-1': null, 'db-2': null };
  for (const [, client, verb, connection] of lines.map((line) => line.split(' '))) {
    assert.equal(users[connection], verb === 'takes' ? null : client);
    users[connection] = verb === 'takes' ? client : null;
  }
});
