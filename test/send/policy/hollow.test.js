import assert from 'node:assert/strict';
import { after } from 'node:test';
import { sendable, setExceptHook } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { quietPool, routes } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const hide = (object, value) => Object.defineProperty(object, 'hidden', { value });
const HEAD = `import { sendable, spawn } from 'treadle';\nimport * as lib from './lib.js';\n`;
const run = (main, lib, options) => runProgram(HEAD + main, { files: { 'lib.js': lib }, ...options });

test('a hidden field crosses, and stays hidden, on every route', () => {
  const subclasses = [Map, Set, Array, Date, RegExp, Uint8Array].map((Base) => new (class extends Base {})());
  const objects = [{ shown: 1 }, Object.create(null), new Map(), ...subclasses].map((object) => hide(object, [7]));
  const rows = Array.from({ length: 40 }, (_, id) => (id === 30 ? hide({ id }, [7]) : { id }));
  for (const [name, route] of Object.entries(routes(pool))) {
    for (const copy of [...objects.map((object) => route(object)), route(rows)[30]]) {
      assert.deepEqual([copy.hidden, Object.keys(copy).includes('hidden')], [[7], false], name);
    }
  }
});

test('a captured collection that comes back can be changed again', () => {
  const table = new Map([[1, 2]]);
  assert.equal(
    pool
      .submit(() => table)
      .result()
      .set(3, 4).size,
    2,
  );
});

test('a hidden field that cannot be sent keeps nothing back, and an instance warns only when it is read', async () => {
  const { stdout, stderr } = await run(
    `const note = Object.defineProperty({ n: 1 }, 'seen', { value: new WeakSet() });
    console.log(spawn((own) => [own.n, own.seen], note).result());
    console.log(spawn((own) => own.size, new lib.Index([[1, 2]])).result());
    console.error('now');
    console.log(spawn((own) => own.seen, new lib.Index()).result());`,
    `export class Index extends Map {
      constructor(entries) { super(entries); Object.defineProperty(this, 'seen', { value: new WeakSet() }); }
    }`,
  );
  assert.equal(stdout, '[ 1, undefined ]\n1\nundefined\n');
  assert.match(
    stderr,
    /^now\nWarning \[TREADLE_HOLLOW\] class Index: .*this\.seen.*WeakSet.*sendable\(Index,[^\n]*\n$/,
  );
});

const STATEFUL = `
  const cents = new WeakMap(), memo = new WeakMap();
  const keep = (money, value) => cents.set(money, value);
  export class Money { constructor(n) { cents.set(this, n); } get cents() { return cents.get(this); } }
  export class Price { constructor(n) { this.currency = 'EUR'; keep(this, n); } get cents() { return cents.get(this); } }
  export class Fee extends Price {}
  export class Square {
    constructor(side) { this.side = side; }
    get area() { return memo.get(this) ?? memo.set(this, this.side ** 2).get(this); }
  }`;

test("state in a module's WeakMap is warned of in both directions, and a cache is not", async () => {
  const { stdout, stderr } = await run(
    `spawn(String, new lib.Money(1)).join();
    spawn(() => new lib.Price(1)).result();
    const fee = new lib.Fee(1);
    spawn(() => [fee].length).join();
    const square = new lib.Square(3);
    console.log(square.area, spawn((own) => own.area, square).result());`,
    STATEFUL,
  );
  assert.equal(stdout, '9 9\n');
  const warned = [...stderr.matchAll(/\[TREADLE_HOLLOW\] class (\w+): .*sendable\(\1,/g)].map((match) => match[1]);
  assert.deepEqual(warned.sort(), ['Fee', 'Money', 'Price']);
});

test('under TREADLE_STRICT each such send throws, until the remedy is followed', async () => {
  const { stdout, stderr } = await run(
    `const send = () => { try { return spawn((own) => own.cents, new lib.Money(5)).result(); } catch ({ code }) { return code; } };
    console.log(send(), send());
    sendable(lib.Money, { encode: (money) => money.cents, decode: (n) => new lib.Money(n) });
    console.log(send());`,
    STATEFUL,
    { env: { TREADLE_STRICT: '1' } },
  );
  assert.equal(stdout + stderr, 'TREADLE_HOLLOW TREADLE_HOLLOW\n5\n');
});

test('a prototype that the receiver has not built is warned of when it is read, and works once it is built', async () => {
  const { stdout, stderr } = await run(
    `const points = Array.from({ length: 30 }, (_, x) => new lib.Point(x));
    console.log(spawn((own) => own[29].values[0], points).result());
    console.log(spawn((own) => (new lib.Point(0), own[29].x), points).result());`,
    BUILT_LATE,
  );
  assert.equal(stdout + stderr, '29\n29\n');
  const read = await run(
    `spawn((own) => own[29].x, Array.from({ length: 30 }, (_, x) => new lib.Point(x))).join();`,
    BUILT_LATE,
  );
  assert.match(read.stderr, /TREADLE_HOLLOW\] class Point: .*without \.x.*sendable\(Point,/);
});

const BUILT_LATE = `export class Point {
  constructor(x) {
    this.values = [x];
    if (!('x' in Point.prototype)) Object.defineProperty(Point.prototype, 'x', { get() { return this.values[0]; } });
  }
}`;

test('an object in the data of a hook is one with the captured object, and read-only, whichever comes first', () => {
  class Box {
    #item;
    constructor(item) {
      this.#item = item;
    }
    get item() {
      return this.#item;
    }
  }
  sendable(Box, { encode: (box) => box.item, decode: (item) => new Box(item) });
  const user = { tags: ['a'] };
  for (const pair of [
    [user, new Box(user)],
    [new Box(user), user],
  ]) {
    const look = () => {
      const [first, second] = pair.map((part) => part.item ?? part);
      return [first === second, Object.isFrozen(first.tags)];
    };
    assert.deepEqual(pool.submit(look).result(), [true, true]);
  }
  const alone = new Box([1]);
  assert.equal(pool.submit(() => [alone][0].item.push(2)).result(), 2);
});
