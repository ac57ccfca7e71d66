import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { after } from 'node:test';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { AtomicInt, Event, fileLines, spawn, ThreadPool } from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { makeProject, test } from '../support/harness.js';

const LINUX = { skip: process.platform !== 'linux' && 'It needs /proc and mkfifo' };
const folder = makeProject({});
after(() => fs.rmSync(folder, { recursive: true, force: true }));

let files = 0;
function fileOf(content) {
  const path = join(folder, `file-${files++}.txt`);
  fs.writeFileSync(path, content);
  return path;
}

async function gather(iterable, into = []) {
  for await (const item of iterable) into.push(item);
  return into;
}

const same = (line) => line;
const LIST = { create: () => [], add: (all, line) => (all.push(line), all), combine: (a, b) => a.concat(b) };
const numbered = (count) => Array.from({ length: count }, (_, i) => `${i + 1}`);
const textOf = (lines) => `${lines.join('\n')}\n`;

/** Each reads all the lines, and leaves those before an error in `into` if it can. */
const WAYS = {
  for: async (pool, lines, into = []) => {
    for (const line of lines) into.push(line);
    return into;
  },
  'for await': (pool, lines, into) => gather(lines, into),
  map: (pool, lines, into) => gather(pool.map(same, lines), into),
  'a blocking map': (pool, lines, into) => WAYS.for(pool, pool.map(same, lines), into),
  fold: (pool, lines) => pool.fold(lines, LIST).resultAsync(SOON),
};

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  (text) => gzipSync(`\ufeff${text}`),
];

test('the lines are those of readline, whatever falls on a boundary', async (t) => {
  const pool = poolFor(t, 2);
  // A short file is cut at nearly every byte. In UTF-16, the last three have the bytes of LF and CR.
  const piece = fc.constantFrom(
    '\n',
    '\r',
    '\r\n',
    'a',
    'word ',
    'é',
    '€',
    '😀',
    'x\ufeff',
    '\0x',
    'Ċ',
    '\u0a0d',
    '\u0d00',
  );
  const texts = fc.array(piece, { maxLength: 40 }).map((pieces) => pieces.join(''));
  const property = fc.asyncProperty(texts, fc.constantFrom(...ENCODINGS), fc.nat(3), async (text, encode, skip) => {
    // After the mark of UTF-16, a NUL would make that of UTF-32.
    fc.pre(!text.startsWith('\0'));
    const input = Readable.from([Buffer.from(text)]);
    const expected = (await gather(createInterface({ input, crlfDelay: Infinity }))).slice(skip);
    const lines = fileLines(fileOf(encode(text)), { skip });
    for (const [name, read] of Object.entries(WAYS)) assert.deepEqual(await read(pool, lines), expected, name);
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

test('a character or a CRLF may straddle two blocks, and a line many parts', async (t) => {
  const pool = poolFor(t, 2);
  for (const shift of [1, 2, 3]) {
    const expected = [`${'x'.repeat(2 ** 16 - shift)}😀`, 'y'.repeat(2 ** 16 - 4), '', 'z'.repeat(3e6), 'last'];
    for (const content of [expected.join('\r\n'), gzipSync(expected.join('\r\n'))]) {
      const lines = fileLines(fileOf(content));
      for (const [name, read] of Object.entries(WAYS))
        assert.ok((await read(pool, lines)).join() === expected.join(), name);
    }
  }
});

test('encoding names another, and a byte order mark overrules it', async (t) => {
  const pool = poolFor(t, 2);
  for (const [encoding, bytes, expected] of [
    ['latin1', [0xe9, 0x0a, 0x80], ['é', '\x80']],
    ['windows-1252', [0xe9, 0x0a, 0x80], ['é', '€']],
    ['shift_jis', [0x93, 0xfa, 0x0d, 0x0a, 0x96, 0x7b], ['日', '本']],
    ['utf16le', [0x61, 0, 0x0a, 0, 0x62, 0], ['a', 'b']],
    ['latin1', [0xef, 0xbb, 0xbf, 0xc3, 0xa9], ['é']],
  ]) {
    const lines = fileLines(pathToFileURL(fileOf(Buffer.from(bytes))), { encoding });
    for (const read of Object.values(WAYS)) assert.deepEqual(await read(pool, lines), expected, encoding);
  }
});

test('a failing line comes in its turn, and its error names the file and the line', async (t) => {
  const pool = poolFor(t, 2);
  const text = textOf(numbered(30_000));
  const check = (line) => (line === '20001' ? JSON.parse('{') : line);
  for (const path of [fileOf(text), fileOf(text.replaceAll('\n', '\r')), fileOf(gzipSync(text))]) {
    const lines = fileLines(path, { skip: 2 });
    const isNamed = (error) => error instanceof SyntaxError && error.message.endsWith(`(line 20001 of ${path})`);
    const seen = [];
    await assert.rejects(gather(pool.map(check, lines), seen), isNamed);
    assert.deepEqual(seen, numbered(20_000).slice(2));
    await assert.rejects(pool.mapReduce(check, same, lines), isNamed);
  }
  const unsendable = pool.map((line) => (line === '7' ? new WeakMap() : line), fileLines(fileOf(text)));
  assert.throws(() => unsendable.toArray(SOON), { name: 'SendError', message: /\(line 7 of / });
});

test('a missing file, a folder, UTF-32 and a damaged gzip file each get a clear error', async (t) => {
  const pool = poolFor(t, 2);
  for (const [path, error] of [
    [join(folder, 'missing'), { code: 'ENOENT', message: /missing/ }],
    [folder, { code: 'EISDIR', message: /is a folder/ }],
    [fileOf(Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0])), /is in UTF-32/],
    [fileOf(gzipSync(textOf(numbered(1000))).subarray(0, 500)), /damaged or cut short/],
  ]) {
    for (const read of Object.values(WAYS)) await assert.rejects(read(pool, fileLines(path)), error);
  }
});

test('a gzip file may have several members', () => {
  assert.deepEqual([...fileLines(fileOf(Buffer.concat([gzipSync('a\nb'), gzipSync('c\nd')])))], ['a', 'bc', 'd']);
});

test('a line of more than 64 MiB fails after the lines before it', async (t) => {
  const pool = poolFor(t, 2);
  const path = fileOf('a\nb\n');
  fs.truncateSync(path, 4 + 2 ** 26 + 1);
  for (const read of [WAYS.for, WAYS.map]) {
    const seen = [];
    await assert.rejects(read(pool, fileLines(path), seen), { name: 'RangeError', message: /64 MiB.*\(line 3 of / });
    assert.deepEqual(seen, ['a', 'b']);
  }
  fs.truncateSync(path, 4 + 2 ** 26);
  assert.deepEqual(pool.map((line) => line.length, fileLines(path)).toArray(SOON), [1, 1, 2 ** 26]);
});

test('a file may grow, which adds no line, but not shrink or be replaced', async (t) => {
  const pool = poolFor(t, 2);
  const expected = numbered(40_000);
  const text = textOf(expected);
  for (const [change, error] of [
    [(path) => fs.appendFileSync(path, 'more\n')],
    [(path) => fs.truncateSync(path, text.length - 1), /shrank while/],
    [(path) => fs.renameSync(fileOf(text), path), /was replaced while/],
    [(path) => fs.writeFileSync(path, `0\n${text}`), /was replaced while/],
    [(path) => fs.rmSync(path), /was removed while/],
  ]) {
    for (const open of [same, (lines) => pool.map(same, lines, { bufferSize: 8000 })]) {
      const path = fileOf(text);
      const read = () => {
        const seen = [];
        for (const line of open(fileLines(path))) if (seen.push(line) === 1) change(path);
        return seen;
      };
      // A worker may look while the file is being written again, and find it short.
      if (error) assert.throws(read, open === same ? error : / while its lines were being read/);
      else assert.deepEqual(read(), expected);
    }
  }
});

test('no descriptor is left open, however a reading ends', LINUX, async (t) => {
  const pool = poolFor(t, 2);
  const text = textOf(numbered(50_000));
  for (const path of [fileOf(text), fileOf(gzipSync(text))]) {
    const lines = fileLines(path);
    lines[Symbol.iterator]().next();
    await lines[Symbol.asyncIterator]().next();
    for (const line of pool.map(same, lines)) if (line === '3') break;
    await assert.rejects(
      pool.mapReduce((line) => line === '9' && process.exit(), same, lines),
      /exit/,
    );
  }
  await pool.shutdownAsync(SOON);
  const targets = fs.readdirSync('/proc/self/fd').filter((fd) => fs.existsSync(`/proc/self/fd/${fd}`));
  assert.deepEqual(
    targets.map((fd) => fs.readlinkSync(`/proc/self/fd/${fd}`)).filter((path) => path.startsWith(folder)),
    [],
  );
});

test('a pipe is read by the caller, as its bytes come', LINUX, async (t) => {
  const pool = poolFor(t, 2);
  const path = join(folder, 'pipe');
  execFileSync('mkfifo', [path]);
  for (const read of [WAYS.for, WAYS['for await'], WAYS.map]) {
    const hasFirst = new Event();
    const writer = spawn(() => {
      const pipe = fs.openSync(path, 'w');
      for (const byte of Buffer.from('\ufeffé\n')) fs.writeSync(pipe, Buffer.of(byte));
      hasFirst.wait();
      fs.writeSync(pipe, 'b');
      fs.closeSync(pipe);
    });
    const seen = [];
    await read(pool, fileLines(path), { push: (line) => (seen.push(line), hasFirst.set()) });
    assert.deepEqual(seen, ['é', 'b']);
    writer.result(SOON);
  }
  assert.match(pool.map(same, fileLines('/proc/self/status')).toArray(SOON)[0], /^Name:/);
});

test('a map of lines takes the options of any map, and reads a bounded way ahead', async (t) => {
  const pool = poolFor(t, 2);
  const expected = Array.from({ length: 50_000 }, (_, i) => String(i).padStart(5, '0'));
  const lines = fileLines(fileOf(textOf(expected)));
  let progress;
  const all = pool.map(async (line) => line, lines, { ordered: false, onProgress: (now) => (progress = now) });
  assert.deepEqual((await all.toArrayAsync(SOON)).sort(), expected);
  assert.deepEqual(progress, { completed: 50_000, total: undefined });
  assert.equal(pool.stats.completed, 50_000);
  for (const [options, most] of [
    [{}, 4200],
    [{ bufferSize: 100 }, 101],
    [{ chunkSize: 7 }, 64],
  ]) {
    const started = new AtomicInt();
    let read = 0;
    for (const line of pool.map((each) => (started.add(1), each), lines, options)) {
      assert.equal(line, expected[read++]);
      assert.ok(started.load() - read <= most, `${started.load()} had started at ${read}`);
      if (read === 6000) break;
    }
  }
  const other = new ThreadPool(2);
  t.after(() => other.terminate());
  assert.deepEqual(other.map(same, lines), expected);
});

test('it can be sent, and wrong arguments get a clear error', () => {
  const lines = fileLines(fileOf('a\nb'), { skip: 1 });
  assert.deepEqual(spawn(() => [...lines]).result(SOON), ['b']);
  for (const args of [[], [3], ['x', 'utf8'], ['x', { header: true }], ['x', { encoding: 8 }], ['x', { skip: '1' }]])
    assert.throws(() => fileLines(...args), TypeError);
  for (const args of [[''], ['x', { skip: -1 }], ['x', { encoding: 'hex' }]])
    assert.throws(() => fileLines(...args), RangeError);
});
