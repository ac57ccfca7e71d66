import assert from 'node:assert/strict';
import { after } from 'node:test';
import { Queue, SendError, setExceptHook, spawn, Thread, transfer } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { quietPool } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);

class Link {
  constructor(next) {
    this.next = next;
  }
}

const WRAPPERS = {
  objects: (next) => ({ next }),
  arrays: (next) => [next],
  maps: (next) => new Map([[0, next]]),
  instances: (next) => new Link(next),
};

function nest(wrap, depth) {
  let value = 0;
  for (let i = 0; i < depth; i++) value = wrap(value);
  return value;
}

const tooDeep = { name: 'SendError', message: /nested.*Flatten/ };

for (const [name, wrap] of Object.entries(WRAPPERS)) {
  test(`${name} nested too deeply are refused in both directions`, () => {
    assert.throws(() => pool.submit(String, nest(wrap, 100_000)), tooDeep);
    assert.throws(() => pool.submit(nest, wrap, 100_000).result(), tooDeep);
  });
}

test('the deepest values that are allowed reach a main thread that has compiled nothing yet', async () => {
  const { stdout, stderr } = await runProgram(`
    import { spawn } from 'treadle';
    class Link { constructor(next) { this.next = next; } }
    const nest = (wrap) => { let value = null; for (let i = 0; i < 995; i++) value = wrap(value); return value; };
    const count = (value, step) => { let depth = 0; for (; value; value = step(value)) depth++; return depth; };
    console.log(
      count(spawn(nest, (next) => new Link(next)).result(), (link) => link.next),
      count(spawn(nest, (cause) => new Error('', { cause })).result(), (error) => error.cause),
      count(spawn(nest, (next) => new Map([[0, next]])).result(), (map) => map.get(0)),
      count(spawn(nest, (next) => () => next).result(), (fn) => fn()),
    );`);
  assert.equal(stdout + stderr, '995 995 995 995\n');
});

test('a receiver with too little stack left gets a SendError', () => {
  const queue = new Queue();
  queue.put(nest(WRAPPERS.instances, 990));
  const target = () => {
    let room = 0;
    const measure = () => measure(room++) + 1;
    assert.throws(measure, RangeError);
    const dive = (left) => (left > 0 ? dive(left - 1) + 1 : queue.get());
    return dive(Math.floor(room * 0.7));
  };
  assert.throws(() => new Thread({ target, stackSize: 2 ** 19 }).start().result(), tooDeep);
});

test('an error with an endless chain of causes still arrives', () => {
  const fail = () => {
    throw nest((cause) => new RangeError('layer', { cause }), 3000);
  };
  const error = spawn(fail).exception();
  assert.ok(error instanceof RangeError && error.cause.cause instanceof RangeError);
});

test('a message of more than 1 GiB is refused, and the next one works', () => {
  const huge = new Uint8Array(2 ** 30 + 1);
  assert.throws(() => pool.submit(String, huge), { name: 'SendError', message: /args\[0\].*1 GiB.*transfer\(\)/ });
  assert.throws(() => pool.submit(() => new ArrayBuffer(2 ** 30 + 1)).result(), SendError);
  assert.equal(pool.submit(String, 1).result(), '1');
  assert.equal(pool.submit(({ length }) => length, transfer(huge)).result(), 2 ** 30 + 1);
});
