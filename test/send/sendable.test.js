import assert from 'node:assert/strict';
import { after } from 'node:test';
import { Lock, sendable, setExceptHook, spawn } from 'treadle';
import { runProgram, test } from '../support/harness.js';
import { quietPool, routes } from './routes.js';

setExceptHook(() => {});
const pool = quietPool(after);

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
sendable(Money, { encode: (money) => money.cents, decode: (cents) => new Money(cents) });

async function outputOf(source, options) {
  const { stdout, stderr, code } = await runProgram(source, options);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd();
}

for (const [name, route] of Object.entries(routes(pool))) {
  test(`an instance with hooks crosses as ${name}, and keeps its identity`, () => {
    const wallet = Array.from({ length: 40 }, (_, i) => new Money(i));
    const got = route([...wallet, wallet[0]]);
    assert.ok(got.every((money) => money instanceof Money));
    assert.deepEqual([got[39].cents, got[40] === got[0]], [39, true]);
  });
}

test('a thread can send an instance that it made', () => {
  assert.equal(spawn(() => spawn(() => new Money(3)).result()).result().cents, 3);
});

test('static methods are hooks that can use #private names, and an error can have hooks', () => {
  class Failure extends Error {
    #detail;
    constructor(detail) {
      super('failed');
      this.#detail = detail;
    }
    static encode(failure) {
      return failure.#detail;
    }
    static decode(detail) {
      return new this(detail);
    }
  }
  sendable(Failure, Failure);
  const fail = () => {
    throw new Failure({ line: 4 });
  };
  assert.deepEqual(Failure.encode(pool.submit(fail).exception()), { line: 4 });
});

test('hooks of an imported class reach a thread that is running already, and come from any thread', async () => {
  const files = {
    'units.js': `
      export class Metres { #n; constructor(n) { this.#n = n; } get n() { return this.#n; } }
      export class Grams { #n; constructor(n) { this.#n = n; } get n() { return this.#n; } }
      export const metres = (n) => new Metres(n);`,
  };
  const source = `
    import { Queue, sendable, spawn } from 'treadle';
    import { Grams, Metres, metres } from './units.js';
    const [ready, numbers] = [new Queue(), new Queue()];
    const running = spawn(() => (ready.put(0), metres(numbers.get())));
    ready.get();
    sendable(Metres, { encode: ({ n }) => n, decode: (n) => new Metres(n) });
    numbers.put(5);
    spawn(() => sendable(Grams, { encode: ({ n }) => n, decode: (n) => new Grams(n) })).result();
    console.log(running.result().n, spawn((grams) => grams.n, new Grams(6)).result());`;
  assert.equal(await outputOf(source, { files }), '5 6');
});

test('a file can register its own class, with hooks that could not be sent', async () => {
  const body = `
    const seen = new WeakSet();
    class Token {
      #id;
      constructor(id) { this.#id = id; seen.add(this); }
      next() { return new Token(this.#id + 1); }
      toString() { return this.#id + ' ' + seen.has(this); }
      static { sendable(this, { encode: (token) => token.#id, decode: (id) => new Token(id) }); }
    }`;
  const files = {
    'token.js': `import { sendable } from 'treadle'; ${body} export { Token };`,
    'token.cjs': `const { sendable } = require('treadle'); ${body} module.exports = { Token };`,
  };
  const source = `
    import { spawn } from 'treadle';
    import { Token } from './token.js';
    import classic from './token.cjs';
    for (const Type of [Token, classic.Token]) console.log(String(spawn((token) => token.next(), new Type(1)).result()));`;
  assert.equal(await outputOf(source, { files }), '2 true\n2 true');
});

test('hooks that go wrong say so', () => {
  class Link {
    next = this;
  }
  sendable(Link, { encode: (link) => link.next, decode: () => new Link() });
  assert.throws(() => spawn(String, new Link()), /this Link leads back to it/);
  sendable(Link, { encode: () => ({ cache: new WeakMap() }), decode: () => new Link() });
  assert.throws(() => spawn(String, new Link()), /args\[0\] → encode\(\)\.cache: .*WeakMap/);
  sendable(Link, { encode: () => JSON.parse('{'), decode: () => new Link() });
  assert.throws(() => spawn(String, new Link()), SyntaxError);
  sendable(Link, { encode: () => '{', decode: JSON.parse });
  assert.throws(() => pool.submit(String, new Link()).result(), SyntaxError);
  class Coin extends Money {}
  assert.throws(() => spawn(String, new Coin(1)), /sendable\(Coin, /);
});

test('sendable checks its arguments', () => {
  const hooks = { encode: String, decode: String };
  for (const args of [[{}, hooks], [() => {}, hooks], [Money], [Money, { encode: String }]])
    assert.throws(() => sendable(...args), TypeError);
  for (const Class of [Object, Array, Lock]) assert.throws(() => sendable(Class, hooks), RangeError);
});
