import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fs, { stat } from 'node:fs';
import * as path from 'node:path';
import { after } from 'node:test';
import { debuglog, deprecate, promisify } from 'node:util';
import { parse } from 'acorn';
import { AtomicInt, setExceptHook, spawn } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { quietPool, runners } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const SCALE = 3;

for (const [where, run] of Object.entries(runners(pool))) {
  test(`constants, loop variables and non-ASCII names reach ${where}`, () => {
    const größe = { 名前: '🧵 naïve' };
    const toString = 'shadow';
    for (let i = 0; i < 3; i++) {
      for (const 字 of 'é𝒳') {
        assert.equal(
          run(() => `${größe.名前}→${i * SCALE}${字}${toString}`),
          `🧵 naïve→${i * 3}${字}shadow`,
        );
      }
    }
  });

  test(`recursive helpers, methods and generators run in ${where}`, () => {
    const isEven = (n) => n === 0 || isOdd(n - 1);
    function isOdd(n) {
      return n !== 0 && isEven(n - 1);
    }
    function* Count() {
      yield* [1, 2];
    }
    const key = 'computed';
    const tools = {
      one: () => 1,
      two() {
        return tools.one() + 1;
      },
      [key]() {
        return SCALE;
      },
    };
    assert.deepEqual(
      run(() => [isEven(10), isOdd(10), ...Count()]),
      [true, false, 1, 2],
    );
    assert.equal(run(tools.two), 2);
    assert.equal(run(tools.computed), 3);
  });

  test(`classes and subclasses work in ${where}, and come back as themselves`, () => {
    const made = new AtomicInt();
    class Shape {
      static unit = made.add(1) + 1;
      static square = (side) => new Square(side);
      describe() {
        return `${this.constructor.name} ${this.area * Shape.unit}`;
      }
    }
    const named = (Base) =>
      class extends Base {
        label = 'mixed';
      };
    class Square extends named(Shape) {
      constructor(side) {
        super();
        this.side = side;
      }
      get area() {
        return this.side ** 2 * SCALE;
      }
      describe() {
        return `${super.describe()} ${this.label}`;
      }
    }
    assert.equal(
      run(() => new Square(2).describe()),
      'Square 12 mixed',
    );
    assert.ok(run(() => Shape.square(1)) instanceof Square);
    assert.equal(
      run(() => Square),
      Square,
    );
    assert.equal(made.load(), 1);
  });

  test(`members that were added to a class, or replaced, reach ${where}`, () => {
    class Price {
      static currency() {
        return 'old';
      }
      net() {
        return 10;
      }
    }
    const { net } = Price.prototype;
    Price.prototype.net = function () {
      return net.call(this) * 2;
    };
    Price.currency = () => 'new';
    Object.defineProperty(Price.prototype, 'tax', { get: () => 4 });
    function Range() {}
    Range.prototype[Symbol.iterator] = function* () {
      yield 1;
    };
    const read = () => [
      new Price().net(),
      Price.currency(),
      new Price().tax,
      Object.keys(Price.prototype),
      ...new Range(),
    ];
    assert.deepEqual(run(read), read());
  });

  test(`bound functions run in ${where}`, () => {
    function describe(a, b) {
      return [this.name, a, b];
    }
    assert.deepEqual(run(describe.bind({ name: 'n' }, 1).bind(null, 2)), ['n', 1, 2]);
    assert.equal(run(Math.max.bind(null, 4, 9)), 9);
  });

  test(`imports of built-ins and packages work in ${where}`, () => {
    const statAsync = promisify(stat);
    const work = async () => [
      createHash('sha1').update('a').digest('hex'),
      path.basename('/a/b'),
      fs.existsSync(import.meta.filename),
      fs === (await import('node:fs')).default,
      (await statAsync(import.meta.dirname)).isDirectory(),
      parse('1', { ecmaVersion: 2020 }).type,
    ];
    assert.deepEqual(run(work), [createHash('sha1').update('a').digest('hex'), 'b', true, true, true, 'Program']);
  });

  test(`import() and import.meta mean this file in ${where}`, () => {
    const work = async () => [
      typeof (await import('../routes.js')).runners,
      import.meta.url,
      import.meta.resolve('./x.js'),
    ];
    assert.deepEqual(run(work), ['function', import.meta.url, import.meta.resolve('./x.js')]);
  });

  test(`globals and their members reach ${where} by name`, () => {
    const sent = [console.log, Math.max, JSON.parse, Map, setTimeout, structuredClone, process.cwd, console, Math];
    const compare = () =>
      [console.log, Math.max, JSON.parse, Map, setTimeout, structuredClone, process.cwd, console, Math].map(
        (own, i) => own === sent[i],
      );
    assert.deepEqual(
      run(compare),
      sent.map(() => true),
    );
  });
}

test('a variable is read each time that its function is sent', () => {
  let factor = 0;
  const read = () => factor;
  class Scaled {
    constructor(factor) {
      this.own = factor;
    }
    outer() {
      return factor;
    }
  }
  for (factor = 1; factor < 10; factor++) {
    assert.equal(pool.submit(read).result(), factor);
    assert.equal(pool.submit((scaled) => scaled.outer(), new Scaled(0)).result(), factor);
  }
});

test('a function is not mistaken for a frequent one with the same text', () => {
  for (let i = 0; i < 40; i++) assert.equal(pool.submit((n) => Math.abs(n), -i).result(), i);
  {
    const Math = { abs: () => 'shadowed' };
    assert.equal(pool.submit((n) => Math.abs(n), -1).result(), 'shadowed');
  }
  for (let i = 0; i < 40; i++) {
    const name = i < 39 ? 'usual' : 'last';
    assert.equal(pool.submit((fn) => fn.name, { [name]: () => 'named' }[name]).result(), name);
  }
});

test('a method that is bound to its object, or captures it, sees the argument that it is part of', () => {
  class Meter {
    level = 1;
    constructor() {
      this.read = this.read.bind(this);
    }
    read() {
      return this.level;
    }
  }
  const literal = { level: 1, read: () => literal.level };
  for (const meter of [new Meter(), literal]) {
    assert.equal(pool.submit((own) => Object.assign(own, { level: 2 }).read(), meter).result(), 2);
  }
  const list = [];
  assert.throws(
    () =>
      pool
        .submit(
          (own, add) => add(own),
          list,
          () => list.push(1),
        )
        .result(),
    /`list`/,
  );
});

test('functions with one text stay distinct, and one function stays one', () => {
  const [first, second] = [0, 1].map(() => () => 1);
  assert.equal(pool.submit((list) => new Set(list).size, [first, second, first]).result(), 2);
});

test('a recursive function whose name was given to another is refused', () => {
  function depth(n) {
    return n === 0 ? 0 : depth(n - 1) + 1;
  }
  const original = depth;
  // eslint-disable-next-line no-func-assign
  depth = (n) => original(n) * 2;
  assert.throws(() => spawn(depth, 2), { name: 'SendError', message: /calls itself as `depth`/ });
  const twice = (fn) => (n) => fn(n) * 2;
  const count = twice(function count(n) {
    return n === 0 ? 0 : count(n - 1) + 1;
  });
  assert.equal(spawn(() => count(2)).result(), 4);
});

test('a function that a built-in made and does not export is refused', () => {
  for (const made of [deprecate(() => {}, 'old'), debuglog('treadle')]) {
    assert.throws(() => spawn(() => made()), {
      name: 'SendError',
      message: /made: it was made by node:.*does not export/,
    });
  }
});

test('a function whose surroundings cannot be read is refused', () => {
  const owner = {
    start() {
      return spawn(() => this.size);
    },
  };
  assert.throws(() => owner.start(), { name: 'SendError', message: /`this`/ });
  assert.throws(() => spawn(() => later), { name: 'SendError', message: /later: its declaration has not run/ });
  const later = 1;
});

test("an imported threadId or isMainThread is the thread's own, and a variable of that name is not", async () => {
  const body = `const ask = () => [isMainThread, threadId > 0];
    const own = ((threadId) => () => threadId)('mine');
    console.log(...spawn(ask).result(), spawn(own).result());`;
  const programs = {
    'main.js': `import { isMainThread, threadId } from 'node:worker_threads'; import { spawn } from 'treadle';`,
    'main.cjs': `const { isMainThread, threadId } = require('worker_threads'); const { spawn } = require('treadle');`,
  };
  for (const [entry, head] of Object.entries(programs)) {
    const { stdout, stderr } = await runProgram(`${head}\n${body}`, { entry });
    assert.deepEqual([stdout, stderr], ['false true mine\n', '']);
  }
});
