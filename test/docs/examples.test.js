import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { makeProject, ROOT, runCommand, test } from '../support/harness.js';

async function run(name, ...args) {
  const result = await runCommand(process.execPath, [join(ROOT, 'examples', name), ...args], { showsSlow: true });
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
    'unmarked-little.txt': Buffer.from(text, 'utf16le'),
    'unmarked-big.txt': Buffer.from(text, 'utf16le').swap16(),
    'utf-32.txt': Buffer.from(Uint32Array.from(`\ufeff${text}`, (letter) => letter.codePointAt(0)).buffer),
    'latin.txt': Buffer.from(text, 'latin1'),
    'binary.bin': 'not\0text',
    'huge.txt': '',
  });
  truncateSync(join(folder, 'huge.txt'), 2 ** 32);
  const { stdout, stderr, code } = await run('word-count.js', folder);
  assert.match(stdout, /^\d+ threads: 35 words in 7 files, \d+ ms\nSerial: +35 words, \d+ ms\nThe counts agree\.\n$/);
  assert.equal(stderr, 'Skipped 3 binary files\n');
  assert.equal(code, 0);
});

test('word-count refuses a missing folder', async () => {
  const { stdout, stderr, code } = await run('word-count.js', 'no-such-folder');
  assert.deepEqual([stdout, code], ['', 2]);
  assert.match(stderr, /no-such-folder is not a folder/);
});

test('word-count takes an empty folder, and has one line for all the binary files', async (t) => {
  assert.match((await run('word-count.js', folderOf(t, {}))).stdout, / 0 words in 0 files/);
  const folder = folderOf(t, Object.fromEntries([...'abcdefg'].map((name) => [name, '\0\0'])));
  assert.match((await run('word-count.js', folder)).stderr, /^Skipped 7 binary files\n$/);
});

test('word-count splits large files, and names one that it cannot read', async (t) => {
  const text = 'Grüße aus Köln, 2 Mal\r\n'.repeat(200_000);
  const files = { 'plain.txt': text, 'unmarked.txt': Buffer.from(text, 'utf16le').swap16(), 'small.txt': 'a b' };
  const folder = folderOf(t, { ...files, 'endless.txt': 'x'.repeat(2000) });
  // Permissions do not stop every user, but nobody can read this much as one line, or at once.
  truncateSync(join(folder, 'endless.txt'), 2 ** 31);
  const { stdout, stderr } = await run('word-count.js', folder);
  assert.match(stdout, /^\d+ threads: 2000002 words in 3 files, .*\n.*\nThe counts agree\.\n$/);
  assert.match(stderr, /^Skipped .*endless\.txt: \w+\n$/);
});

test('log-report reads the common and the combined format, packed or not, and says what it cannot read', async (t) => {
  const log = String.raw`10.0.0.1 - - [03/Mar/2024:10:00:00 +0000] "GET /a?q=1 HTTP/1.1" 200 100 "-" "curl/8"
::1 - Ann Lee [03/Mar/2024:10:00:01 +0000] "POST /a HTTP/2.0" 200 20
10.0.0.2 - - [03/Mar/2024:10:00:02 +0000] "\x16\x03\"" 400 - "-" "-"
restarting

`.repeat(1000);
  const folder = folderOf(t, { 'access.log': log, 'access.log.gz': gzipSync(log), 'other.log': 'restarting' });
  for (const name of ['access.log', 'access.log.gz']) {
    const { stdout } = await run('log-report.js', join(folder, name));
    assert.equal(
      stdout.replace(/\s+/g, ' '),
      '3000 requests, 120000 bytes sent, 1000 lines in another format Statuses: 2000 200 1000 400 Paths: 2000 /a 1000 (no path) ',
    );
  }
  for (const [name, message] of Object.entries({ 'other.log': /^No line of/, 'missing.log': /^ENOENT.*missing/ })) {
    const { stderr, code } = await run('log-report.js', join(folder, name));
    assert.match(stderr, message);
    assert.equal(code, 1);
  }
});

test('gzip writes what gunzip reads back', async (t) => {
  const files = { empty: '', large: Array.from({ length: 500_000 }, (_, i) => i).join() };
  const folder = folderOf(t, files);
  for (const [name, text] of Object.entries(files)) {
    const { stderr, code } = await run('gzip.js', join(folder, name));
    assert.deepEqual([stderr, code], ['', 0]);
    const packed = readFileSync(join(folder, `${name}.gz`));
    assert.ok(packed.length > 0 && gunzipSync(packed).toString() === text);
  }
});

test('gzip overwrites nothing, and leaves nothing behind when it fails', async (t) => {
  const folder = folderOf(t, { taken: 'text', 'taken.gz': 'mine', 'folder/file': '' });
  for (const [name, cause] of Object.entries({ taken: 'EEXIST', missing: 'ENOENT', folder: 'EISDIR' })) {
    const { stderr, code } = await run('gzip.js', join(folder, name));
    assert.match(stderr, new RegExp(`^Cannot compress .*${name}: ${cause}.*\\n$`));
    assert.equal(code, 1);
  }
  assert.deepEqual(readdirSync(folder), ['folder', 'taken', 'taken.gz']);
  assert.equal(readFileSync(join(folder, 'taken.gz'), 'utf8'), 'mine');
});

test('monte-carlo.js draws its bar on a terminal', async () => {
  const terminal = ['--import', 'data:text/javascript,process.stdout.isTTY = true'];
  const { stdout } = await runCommand(process.execPath, [...terminal, join(ROOT, 'examples/monte-carlo.js')]);
  assert.match(stdout, /\r\[#{40}\] 100%\npi is about/);
});

test('pipeline.js stops cleanly at its end and on a failure', async () => {
  const [done, failed] = [await run('pipeline.js', '20'), await run('pipeline.js', '1e9', '30')];
  assert.match(done.stdout, /Closed the output after 20 hashes\nDone\n$/);
  assert.match(failed.stdout, /Closed the output after \d+ hashes\nFailed: password 30 is bad\n$/);
  assert.deepEqual([done.stderr, done.code, failed.stderr, failed.code], ['', 0, '', 1]);
});

test(
  'pipeline.js stops cleanly on Ctrl-C',
  async () => {
    const onSpawn = (child) => child.stdout.once('data', () => child.kill('SIGINT'));
    const args = [join(ROOT, 'examples/pipeline.js'), '1e9'];
    const { stdout, stderr, code } = await runCommand(process.execPath, args, { onSpawn });
    assert.match(stdout, /Closed the output after \d+ hashes\nInterrupted\n$/);
    assert.deepEqual([stderr, code], ['', 130]);
  },
  { skip: process.platform === 'win32' && 'Windows has no signals between processes' },
);

const OUTPUTS = {
  'heat.js': /^Threads: the mean is (\d\.\d+) degrees, \d+ ms\nSerial: the mean is \1 degrees, \d+ ms\n$/,
  'monte-carlo.js': /^pi is about 3\.1[345]\d\d\n$/,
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
