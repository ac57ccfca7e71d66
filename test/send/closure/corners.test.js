/* eslint-disable no-useless-assignment -- A key is changed to show that it is not read again. */
/* global arguments -- The linter takes one in a default for a global. */
import assert from 'node:assert/strict';
import { after } from 'node:test';
import { setExceptHook, spawn } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, runners } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);

for (const [where, run] of Object.entries(runners(pool))) {
  test(`a computed key is not evaluated again in ${where}`, () => {
    let key = 'first';
    const names = ['a', 'b', 'c'];
    class Methods {
      [key]() {
        return 1;
      }
      static async *[key]() {}
      get [`${key}Too`]() {
        return 2;
      }
      set [`${key}Too`](_) {}
      [names.pop()]() {}
      [names.pop()]() {}
    }
    class Field {
      plain = [];
      [key] = 3;
    }
    class Fields {
      [names.pop()] = new Set();
      [key] = -1;
      constructor(size = 4) {
        this.size = size;
      }
      static [`${key}Too`] = 5;
    }
    key = 'second';
    const read = () => [
      Reflect.ownKeys(Methods.prototype),
      [new Methods().first(), new Methods().firstToo, typeof Methods.first],
      [{ ...new Field() }, Object.entries(new Fields()), { ...Fields }],
    ];
    assert.deepEqual(run(read), read());
  });

  test(`\`arguments\` in a default is the function's own in ${where}`, () => {
    function count(a, n = arguments.length, late = () => arguments[0]) {
      return [n, late()];
    }
    assert.deepEqual(
      run(() => count(7)),
      [1, 7],
    );
  });

  test(`subclasses of functions and buffers keep their prototype in ${where}`, () => {
    class Formula extends Function {
      describe() {
        return `gives ${this()}`;
      }
    }
    class Callable extends Function {
      constructor(unit) {
        super();
        return Object.assign(Object.setPrototypeOf(Math.max.bind(null, 2), new.target.prototype), { unit });
      }
    }
    class Page extends ArrayBuffer {
      number = 4;
    }
    class SharedPage extends SharedArrayBuffer {}
    const sent = [
      new Formula('return 1'),
      new Callable('m'),
      new Page(2),
      new SharedPage(8),
      new Uint8Array(new Page(1)),
    ];
    const read = () => {
      const [formula, callable, page, shared, view] = sent;
      return [
        [formula.describe(), callable instanceof Callable, callable(1), callable.unit],
        [page instanceof Page, page.number, page.byteLength, shared instanceof SharedPage, view.buffer instanceof Page],
      ];
    };
    assert.deepEqual(run(read), read());
    assert.ok(run(() => new Page(1)) instanceof Page);
  });

  test(`a bound method may use super and static #private names in ${where}`, () => {
    class Base {
      greet() {
        return 'hello';
      }
    }
    class Polite extends Base {
      static #word = 'please';
      name = 'Ada';
      greet(end) {
        return `${super.greet()} ${this.name}${end}`;
      }
      static word() {
        return Polite.#word;
      }
    }
    const polite = new Polite();
    assert.equal(run(polite.greet.bind(polite, '!')), 'hello Ada!');
    assert.equal(run(Polite.word.bind(Polite)), 'please');
  });
}

test('a view that tracks the length of its buffer still does, and one that does not, does not', () => {
  for (const Type of [ArrayBuffer, SharedArrayBuffer]) {
    const buffer = new Type(8, { maxByteLength: 32 });
    new Uint8Array(buffer)[4] = 9;
    const views = [new Uint16Array(buffer, 4), new Uint16Array(buffer, 4, 2), new DataView(buffer)];
    const grow = (own) => {
      (own[0].buffer.resize ?? own[0].buffer.grow).call(own[0].buffer, 16);
      return [own[0][0], own[0].buffer.maxByteLength, ...own.map((view) => view.byteLength)];
    };
    assert.deepEqual(pool.submit(grow, views).result(), [9, 32, 12, 4, 16]);
  }
});

test('a computed field whose key cannot be found is refused, unless its variable is sure to be the same', () => {
  let key = 'first';
  const forgotten = 'gone';
  class Changed extends Map {
    [key] = () => key;
  }
  class Forgotten extends Map {
    [forgotten] = 1;
  }
  class Mixed {
    [key] = 1;
    [key.length] = 2;
  }
  key = 'second';
  assert.throws(() => spawn(() => Changed), /computed field comes from `key`.*in the constructor/);
  assert.throws(() => spawn(() => Forgotten), /computed field comes from `forgotten`.*in the constructor/);
  assert.throws(() => spawn(() => Mixed), /cannot be told apart.*in the constructor/);

  let settled = 'third';
  settled += 'Too';
  class Settled extends Map {
    [settled] = 2;
  }
  assert.equal(spawn(() => new Settled()[settled]).result(), 2);
});

test('an `arguments` object keeps its length, and can be spread', () => {
  const args = (function () {
    return arguments;
  })(1, 2);
  const read = (own) => [Math.max.apply(null, args), own.length, ...own];
  assert.deepEqual(pool.submit(read, args).result(), [2, 2, 1, 2]);
});
