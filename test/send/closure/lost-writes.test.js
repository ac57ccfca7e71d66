import assert from 'node:assert/strict';
import { after } from 'node:test';
import { Lock, setExceptHook, sharedArray, spawn } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, runners } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const refused = (name) => ({ name: 'SendError', message: new RegExp(`\`${name}\`.*AtomicInt.*Shared.*Event.*local`) });

for (const [where, run] of Object.entries(runners(pool))) {
  test(`assigning to a captured variable is refused for ${where}`, () => {
    let total = 0;
    const bump = () => total++;
    class Counter {
      add() {
        total += 1;
      }
    }
    const writers = [
      bump,
      () => (total ||= 1),
      () => ([total] = [1]),
      () => ({ total } = {}),
      () => bump(),
      () => new Counter(),
      () => [1].forEach((n) => (total = n)),
    ];
    for (const fn of writers) assert.throws(() => run(fn), refused('total'));
    const memo = () => 1;
    assert.throws(() => run(() => (memo.cache ??= 1)), refused('memo'));
  });

  test(`looping on a captured flag is refused for ${where}`, () => {
    let running = false;
    let stopped;
    const isRunning = () => running;
    const loops = [
      () => {
        while (running);
      },
      () => {
        do;
        while (running && Date.now());
      },
      () => {
        for (;;) if (!running) break;
      },
      () => {
        while (isRunning());
      },
    ];
    for (const fn of loops) assert.throws(() => run(fn), refused('running'));
    assert.throws(
      () =>
        run(() => {
          for (let i = 0; !stopped && i < 9; i++);
        }),
      refused('stopped'),
    );
    running = stopped = true;
  });

  test(`loops that no other code can steer run in ${where}`, () => {
    const always = true;
    let limit = 1;
    let isLoud = false;
    limit += 2;
    isLoud ||= true;
    const count = () => {
      let i = 0;
      while (always && i < limit) i += isLoud ? 1 : 5;
      return i;
    };
    assert.equal(run(count), 3);
  });

  test(`changing a captured copy throws in ${where}, and names the variable`, () => {
    class Account {
      static opened = 0;
      balance = 0;
      deposit() {
        this.balance++;
      }
    }
    const [results, map, set, date, url] = [[2, 1], new Map(), new Set(), new Date(0), new URL('file:///a')];
    const [state, account, other] = [{ n: 0, deep: { list: [], map: new Map() } }, new Account(), { n: 1 }];
    const changes = [
      ['results', () => results.push(1)],
      ['results', () => results.sort()],
      ['results', () => (results[0] = other.n)],
      ['results', () => (results.length = 0)],
      ['map', () => map.set(1, 2)],
      ['set', () => set.add(1)],
      ['date', () => date.setFullYear(2000)],
      ['url', () => (url.pathname = '/b')],
      ['url', () => url.searchParams.set('a', 'b')],
      ['state', () => state.n++],
      ['state', () => (state.added = 1)],
      ['state', () => delete state.n],
      ['state', () => Object.assign(state, { n: 1 })],
      ['state', () => state.deep.list.push(1)],
      ['state', () => state.deep.map.clear()],
      ['account', () => account.deposit()],
      ['account', () => [other.n, results.length, account.deposit(), [].concat(results).sort()]],
      ['Account', () => Account.opened++],
      ['this', account.deposit.bind(account)],
    ];
    for (const [name, fn] of changes) {
      assert.throws(() => run(fn), { name: 'TypeError', message: new RegExp(`\`${name}\`.*read-only`) }, String(fn));
    }
  });

  test(`changing captured binary data fails ${where}`, () => {
    const [pixels, buffer, holder] = [new Uint8Array(4), Buffer.alloc(4), { raw: new ArrayBuffer(4) }];
    const changes = {
      pixels: async () => void (pixels[await 3] = 1),
      buffer: () => buffer.write('a'),
      holder: () => new DataView(holder.raw).setInt8(0, 1),
    };
    for (const [name, fn] of Object.entries(changes)) {
      assert.throws(() => run(fn), { message: new RegExp(`\`${name}\` was changed.*sharedArray`) });
    }
    const shared = sharedArray(Uint8Array, 1);
    assert.equal(
      run(() => (shared[0] = pixels.length)),
      4,
    );
    assert.equal(shared[0], 4);
  });

  test(`a captured RegExp stays usable in ${where}`, () => {
    const word = /\w/g;
    assert.deepEqual(
      run(() => [word.exec('ab')[0], word.exec('ab')[0], 'ab'.replace(word, '.')]),
      ['a', 'b', '..'],
    );
  });
}

test('a change to captured binary data in the middle of a map fails the map', () => {
  const pixels = new Uint8Array(1);
  const items = Array.from({ length: 50 }, (_, i) => i);
  assert.throws(() => [...pool.map((i) => (i === 20 ? ++pixels[0] : i), items, { chunkSize: 8 })], /`pixels`/);
});

test('arguments may be changed, also one that is captured too', () => {
  const list = [1];
  const change = (own, bytes) => [own.push(2), list.length, bytes.fill(1)[0]];
  assert.deepEqual(spawn(change, list, new Uint8Array(1)).result(), [2, 1, 1]);
  assert.deepEqual(list, [1]);
});

test('a class whose static #private state would start afresh is refused', () => {
  class Counted {
    static #count = 0;
    static bump() {
      return ++Counted.#count;
    }
  }
  class Guarded {
    static #lock = new Lock();
    static isLocked() {
      return this.#lock.locked;
    }
  }
  class Late {
    static #value;
    static {
      Late.#value = 5;
    }
    static read() {
      return Late.#value;
    }
  }
  class Constant {
    static #size = 2 ** 4;
    static read() {
      return Constant.#size;
    }
  }
  assert.throws(() => spawn(() => Counted.bump()), { name: 'SendError', message: /#count/ });
  assert.throws(() => spawn(() => Guarded.isLocked()), { name: 'SendError', message: /#lock/ });
  assert.throws(() => spawn(() => Late.read()), { name: 'SendError', message: /#value/ });
  assert.equal(spawn(() => Constant.read()).result(), 16);
});
