import assert from 'node:assert/strict';
import { createHmac, createSecretKey, generateKeyPairSync, sign, subtle, verify } from 'node:crypto';
import { readdirSync, Stats, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { BlockList } from 'node:net';
import { after } from 'node:test';
import { Queue, setExceptHook, spawn, transfer } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, routes } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const EMPTY_MODULE = new Uint8Array([0, 97, 115, 109, 1, 0, 0, 0]);

for (const [name, route] of Object.entries(routes(pool))) {
  test(`what postMessage can clone crosses as ${name}`, async () => {
    const blocked = new BlockList();
    blocked.addAddress('192.0.2.1');
    const blob = new Blob(['b'], { type: 'text/plain' });
    const sent = {
      module: new WebAssembly.Module(EMPTY_MODULE),
      memory: new WebAssembly.Memory({ initial: 1, maximum: 2, shared: true }),
      secret: createSecretKey('k'),
      pair: generateKeyPairSync('ed25519'),
      key: await subtle.importKey('raw', Buffer.from('k'), { name: 'HMAC', hash: 'SHA-256' }, true, ['sign']),
      blobs: [blob, blob],
      file: new File(['f'], 'a.txt', { type: 'text/plain', lastModified: 5 }),
      boxes: [Object(5), Object('ab'), Object(false), Object(1n)],
      blocked,
    };
    const got = route(sent);
    assert.ok(new WebAssembly.Instance(got.module));
    new Uint8Array(sent.memory.buffer)[0] = 7;
    assert.equal(new Uint8Array(got.memory.buffer)[0], 7);
    assert.deepEqual(createHmac('sha1', got.secret).digest(), createHmac('sha1', 'k').digest());
    assert.ok(verify(null, EMPTY_MODULE, got.pair.publicKey, sign(null, EMPTY_MODULE, got.pair.privateKey)));
    assert.equal(String(Buffer.from(await subtle.exportKey('raw', got.key))), 'k');
    assert.deepEqual(
      [await got.blobs[0].text(), got.blobs[0].type, got.blobs[0] === got.blobs[1]],
      ['b', 'text/plain', true],
    );
    assert.deepEqual(
      [got.file instanceof File, got.file.name, got.file.lastModified, await got.file.text()],
      [true, 'a.txt', 5, 'f'],
    );
    assert.deepEqual(got.boxes, sent.boxes);
    assert.ok(got.blocked.check('192.0.2.1'));
  });

  test(`Dirent, Stats, URLSearchParams and Headers are equal as ${name}`, () => {
    const entries = readdirSync(`${import.meta.dirname}/..`, { withFileTypes: true });
    const stats = [statSync(import.meta.dirname), statSync(import.meta.filename, { bigint: true })];
    const headers = new Headers([
      ['Set-Cookie', 'a'],
      ['Set-Cookie', 'b'],
      ['X', 'y'],
    ]);
    const sent = { entries, stats, params: new URLSearchParams('a=1&a=2&b=%20'), headers };
    const describe = (value) => [
      value.entries.map((entry) => [entry.name, entry.parentPath, entry.isFile(), entry.isDirectory()]),
      value.stats.map((own) => [own instanceof Stats, own.isDirectory(), own.size, own.mtime]),
      [String(value.params), [...value.headers], value.headers.getSetCookie()],
    ];
    assert.deepEqual(describe(route(sent)), describe(sent));
  });
}

test('the Intl formatters give the same text in a thread', () => {
  const date = new Date(2020, 0, 5, 0, 7);
  const uses = [
    [new Intl.NumberFormat('de', { style: 'currency', currency: 'EUR' }), 'format', 1234.5],
    [new Intl.NumberFormat('en', { notation: 'compact' }), 'format', 1_234_567],
    [
      new Intl.DateTimeFormat('en-GB', { dateStyle: 'full', timeStyle: 'long', timeZone: 'Asia/Tokyo' }),
      'format',
      date,
    ],
    [new Intl.DateTimeFormat('ja', { year: 'numeric', month: 'long', day: 'numeric' }), 'format', date],
    [new Intl.DateTimeFormat('en', { hour: 'numeric', minute: 'numeric', hourCycle: 'h23' }), 'format', date],
    [new Intl.RelativeTimeFormat('es', { numeric: 'auto' }), 'format', -1, 'day'],
    [new Intl.ListFormat('fr', { type: 'disjunction' }), 'format', ['a', 'b']],
    [new Intl.PluralRules('en', { type: 'ordinal' }), 'select', 2],
    [new Intl.Collator('sv', { numeric: true }), 'compare', 'a10', 'a9'],
    [new Intl.DisplayNames('de', { type: 'region' }), 'of', 'FR'],
    [new Intl.Segmenter('en', { granularity: 'word' }), 'resolvedOptions'],
    [new Intl.Locale('en-US-u-hc-h23'), 'toString'],
  ];
  const use = () => uses.map(([formatter, method, ...args]) => formatter[method](...args));
  assert.deepEqual(pool.submit(use).result(), use());
});

test('captured URLSearchParams and Headers are read-only, and passed ones are not', () => {
  const [params, headers] = [new URLSearchParams(), new Headers()];
  assert.throws(() => pool.submit(() => params.set('a', 'b')).result(), /`params`.*read-only/);
  assert.throws(() => pool.submit(() => headers.set('a', 'b')).result(), /`headers`.*read-only/);
  assert.equal(pool.submit((own) => (own.set('a', 'b'), own.get('a')), headers).result(), 'b');
});

test('a Blob outlives the thread that made it', async () => {
  const queue = new Queue();
  const thread = spawn(() => {
    queue.put(new Blob(['made there']));
    process.exit();
  });
  thread.join();
  thread.exception();
  assert.equal(await queue.get().text(), 'made there');
});

test('a FileHandle and web streams move with transfer()', async (t) => {
  // Node.js does not keep a process alive for the port behind a moved stream.
  const { port1 } = new MessageChannel();
  port1.on('message', () => {});
  t.after(() => port1.close());
  const file = await open(import.meta.filename);
  assert.throws(() => pool.submit(String, file), /a FileHandle can only be moved.*transfer\(\)/);
  const head = async (own) => {
    const { buffer } = await own.read(Buffer.alloc(6), 0, 6, 0);
    await own.close();
    return String(buffer);
  };
  assert.equal(await pool.submit(head, transfer(file)), 'import');
  assert.equal(file.fd, -1);

  const written = [];
  const input = new Blob(['a', 'b']).stream();
  assert.throws(() => pool.submit(String, input), /a ReadableStream can only be moved/);
  let output;
  const closed = new Promise(
    (close) => (output = new WritableStream({ write: (text) => void written.push(text), close })),
  );
  const pipe = ({ from, to }) => from.pipeThrough(new TextDecoderStream()).pipeTo(to);
  await Promise.all([pool.submit(pipe, transfer({ from: input, to: output })), closed]);
  assert.equal(written.join(''), 'ab');
});

test('a moved stream or file that nobody reads does not keep the pool from going on', async () => {
  const queue = new Queue();
  queue.put(transfer([new ReadableStream(), await open(import.meta.filename)]));
  queue.shutdown({ immediate: true });
  assert.equal(await pool.submit((bytes) => bytes.length, transfer(new Uint8Array(3))), 3);
});

test('what a port cannot clone, and a subclass that it would flatten, are refused', () => {
  assert.throws(() => pool.submit(String, new WebAssembly.Memory({ initial: 1 })), /WebAssembly\.Memory.*shared: true/);
  class Upload extends Blob {}
  assert.throws(() => pool.submit(String, new Upload([])), /Upload, which extends Blob.*sendable/);
});
