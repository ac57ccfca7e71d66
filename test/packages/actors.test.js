import assert from 'node:assert/strict';
import { isBuiltin } from 'node:module';
import { test } from '../support/harness.js';
import { outputOf, passes } from './project.js';

const SEARCH = `import MiniSearch from 'minisearch';
export class Search {
  #index = new MiniSearch({ fields: ['text'] });
  put(documents) {
    for (const document of documents) this.#index[this.#index.has(document.id) ? 'replace' : 'add'](document);
  }
  count(query) { return this.#index.search(query).length; }
}`;

test('a MiniSearch index answers urgent queries while it is re-indexed', () =>
  passes(
    `import { Actor, Event } from 'treadle';
    import { Search } from './search.js';
    const search = new Actor(Search);
    const batch = (n, word) => Array.from({ length: 100 }, (_, i) => ({ id: n * 100 + i, text: word + ' number ' + i }));
    const reindex = (word, from, to) => Array.from({ length: to - from }, (_, n) => search.call.put(batch(from + n, word)));
    const urgently = (query) => search.submit({ target: (own) => own.count(query), priority: -1 });
    await Promise.all(reindex('old', 0, 20));

    const [isHalfWay, hasAsked] = [new Event(), new Event()];
    reindex('new', 0, 10);
    search.submit(() => (isHalfWay.set(), hasAsked.wait()));
    reindex('new', 10, 20);
    const inTurn = search.call.count('new');
    await isHalfWay.waitAsync();
    const urgent = [urgently('new'), urgently('old')];
    hasAsked.set();
    assert.deepEqual(await Promise.all([...urgent, inTurn]), [1000, 1000, 2000]);
    assert.equal(await pool.submit(() => search.call.count('old')), 0);`,
    { 'search.js': SEARCH },
  ));

const LEDGER = `import { DatabaseSync } from 'node:sqlite';
export class Ledger {
  #db;
  #all;
  constructor(path) {
    this.#db = new DatabaseSync(path);
    this.#db.exec('PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS entries (id INTEGER PRIMARY KEY, cents INTEGER CHECK (cents <> 0))');
    this.#all = this.#db.prepare('SELECT cents FROM entries ORDER BY id');
  }
  add(cents) { this.#db.prepare('INSERT INTO entries (cents) VALUES (?)').run(cents); }
  transaction(work) {
    this.#db.exec('BEGIN');
    try { work(); this.#db.exec('COMMIT'); } catch (error) { this.#db.exec('ROLLBACK'); throw error; }
  }
  *entries() {
    for (const { cents } of this.#all.iterate()) yield cents;
  }
  [Symbol.dispose]() { this.#db.close(); console.log('closed'); }
}`;

const WRITER = `import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { Actor, spawn } from 'treadle';
import { Ledger } from './ledger.js';
const ledger = new Actor(Ledger, 'ledger.db');
const move = (own, from, to) => own.transaction(() => (own.add(from), own.add(to)));
const writers = [1, 2, 3].map((n) => spawn(() => { for (let i = 0; i < 50; i++) ledger.submit(move, -n, n).result(); }).future);
await Promise.all(writers);
await assert.rejects(ledger.submit(move, -7, 0), { code: 'ERR_SQLITE_ERROR', message: /CHECK constraint/ });
const entries = [...ledger.call.entries()];
assert.equal(entries.length, 300);
assert.ok(entries.every((cents, i) => i % 2 === 1 || cents === -entries[i + 1]));
ledger.call.add(99);
assert.ok(existsSync('ledger.db-wal'));`;

test(
  'a SQLite writer runs a transaction as one call, streams its rows, and closes cleanly at exit',
  async () => {
    const main = `import { execFileSync } from 'node:child_process';
      import { existsSync } from 'node:fs';
      const run = (...args) => process.stdout.write(execFileSync(process.execPath, ['--disable-warning=ExperimentalWarning', ...args]));
      run('writer.js');
      console.log(existsSync('ledger.db-wal'));
      run('-p', "new (require('node:sqlite').DatabaseSync)('ledger.db').prepare('SELECT sum(cents) AS sum FROM entries').get().sum");`;
    assert.equal(await outputOf({ 'main.js': main, 'writer.js': WRITER, 'ledger.js': LEDGER }), 'closed\nfalse\n99\n');
  },
  { skip: !isBuiltin('node:sqlite') && 'This Node.js has no node:sqlite' },
);
