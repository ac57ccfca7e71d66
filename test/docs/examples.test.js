import assert from 'node:assert/strict';
import { readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { makeProject, ROOT, runCommand, test } from '../support/harness.js';

async function run(name, ...args) {
  const result = await runCommand(process.execPath, [join(ROOT, 'examples', name), ...args]);
  assert.doesNotMatch(result.stderr, /\[TREADLE_/);
  return result;
}

function folderOf(t, files) {
  const folder = makeProject(files);
  t.after(() => rmSync(folder, { recursive: true }));
  return folder;
}

test('word-count counts text in any common encoding, and skips what it cannot read', async (t) => {
  const text = 'Grüße aus Köln, 2 Mal';
  const folder = folderOf(t, {
    'plain.txt': text,
    'deep/er/bom.txt': `\ufeff${text}\r\n`,
    'little.txt': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'big.txt': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    'latin.txt': Buffer.from(text, 'latin1'),
    'binary.bin': 'not\0text',
    'huge.txt': '',
  });
  // Permissions do not stop every user, but nobody can read this much at once.
  truncateSync(join(folder, 'huge.txt'), 2 ** 32);
  const { stdout, stderr, code } = await run('word-count.js', folder);
  assert.match(stdout, /^\d+ threads: 25 words in 7 files, \d+ ms\nSerial: +25 words, \d+ ms\nThe counts agree\.\n$/);
  assert.match(stderr, /^Skipped .*huge\.txt: \w+\n$/);
  assert.equal(code, 0);
});

test('word-count refuses a missing folder', async () => {
  const { stdout, stderr, code } = await run('word-count.js', 'no-such-folder');
  assert.deepEqual([stdout, code], ['', 2]);
  assert.match(stderr, /no-such-folder is not a folder/);
});

const OUTPUTS = {
  'monte-carlo.js': /\[#{40}\] 100%\npi is about 3\.1[345]\d\d\n$/,
  'stopping.js': /^log: the largest prime found in 300 ms is \d+\nlog: the nap was cancelled\nlog: closed\n$/,
  'deadlock.js':
    /^Deadlock: deposit and withdraw wait[^]*kind: 'Lock', holder[^]*at (Thread\.)?move \(.*deadlock\.js:9:/,
};
for (const [name, output] of Object.entries(OUTPUTS)) {
  test(name, async () => {
    const { stdout, stderr, code } = await run(name);
    assert.deepEqual([stderr, code], ['', 0]);
    assert.match(stdout, output);
  });
}

test('timeline.js', async (t) => {
  const path = join(folderOf(t, {}), 'trace.json');
  assert.equal((await run('timeline.js', path)).code, 0);
  assert.equal(
    JSON.parse(readFileSync(path, 'utf8')).traceEvents.filter(({ name }) => name === 'map resize').length,
    12,
  );
});
