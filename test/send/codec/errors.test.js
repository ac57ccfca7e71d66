import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after } from 'node:test';
import { Queue, setExceptHook, spawn, TimeoutError } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, runners } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);

class AppError extends Error {
  name = 'AppError';
}
class HttpError extends AppError {
  constructor(status, options) {
    super(`status ${status}`, options);
    this.status = status;
  }
}

function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  assert.fail('Nothing was thrown');
}

/** The text of this file from the place that the top frame of the stack names. */
function textAtTopOf({ stack }) {
  const [, line, column] = /errors\.test\.js:(\d+):(\d+)/.exec(stack.split('\n')[1]);
  const lines = readFileSync(import.meta.filename, 'utf8').split('\n');
  return lines[line - 1].slice(column - 1);
}

for (const [name, run] of Object.entries(runners(pool))) {
  const failureOf = (fn) => thrownBy(() => run(fn));

  test(`an error from ${name} keeps its class, fields and cause`, () => {
    const error = failureOf(() => {
      const cause = new AggregateError([new TypeError('a'), 2], 'many');
      const failure = new HttpError(404, { cause });
      throw Object.assign(failure, { tags: new Set([1n]), self: failure, cache: new WeakMap() });
    });
    assert.ok(error instanceof HttpError);
    assert.deepEqual([error.name, error.message, error.status], ['AppError', 'status 404', 404]);
    assert.deepEqual(Object.keys(error), ['name', 'status', 'tags', 'self']);
    assert.deepEqual(error.tags, new Set([1n]));
    assert.equal(error.self, error);
    assert.ok(error.cause instanceof AggregateError);
    assert.deepEqual(error.cause.errors, [new TypeError('a'), 2]);
  });

  test(`a stack from ${name} names the place where the code was written`, () => {
    const oneLine = () => assert.ifError(null) ?? [new Error('é first')];
    function helper(ignored) {
      throw new Error(`second ${ignored}`);
    }
    class Shape {
      static sides = [3, 4];
      area() {
        throw new Error('third');
      }
      constructor() {
        this.area();
      }
    }
    assert.match(textAtTopOf(run(oneLine)[0]), /^new Error\('é first/);
    assert.match(textAtTopOf(failureOf(() => helper())), /^new Error\(`second/);
    assert.match(textAtTopOf(failureOf(() => new Shape())), /^new Error\('third/);
  });

  test(`anything that ${name} throws is a failure`, () => {
    for (const value of [undefined, null, 0, '', { code: 1 }]) {
      assert.deepEqual(
        failureOf(() => {
          throw value;
        }),
        value,
      );
    }
    assert.match(
      failureOf(() => {
        throw new WeakMap();
      }).message,
      /Cannot send what was thrown/,
    );
  });

  test(`errors of Node.js and of the library keep their class and code from ${name}`, () => {
    const missing = failureOf(() => readFileSync(new URL('./missing', import.meta.url)));
    assert.deepEqual([missing.code, missing.syscall], ['ENOENT', 'open']);
    const coded = failureOf(() => Buffer.alloc('x'));
    assert.deepEqual([coded instanceof TypeError, coded.code], [true, 'ERR_INVALID_ARG_TYPE']);
    const aborted = failureOf(() => AbortSignal.abort().throwIfAborted());
    assert.deepEqual([aborted instanceof DOMException, aborted.name, aborted.code], [true, 'AbortError', 20]);
    assert.ok(failureOf(() => assert.equal(1, 2)) instanceof assert.AssertionError);
    const late = failureOf(() => {
      throw new TimeoutError('late');
    });
    assert.deepEqual([late instanceof TimeoutError, late.code], [true, 'ERR_TREADLE_TIMEOUT']);
  });
}

test('a thread that throws undefined has failed', () => {
  const thread = spawn(() => Promise.reject(undefined));
  assert.equal(
    thrownBy(() => thread.result()),
    undefined,
  );
  assert.equal(thread.status, 'failed');
});

test('an error is an ordinary value in a queue', () => {
  const queue = new Queue();
  const sent = new HttpError(500);
  queue.put(sent);
  assert.deepEqual(spawn(() => [queue.get()].map((e) => [e instanceof HttpError, e.stack])).result(), [
    [true, sent.stack],
  ]);
});

test('an error whose class cannot be sent arrives as its nearest base', () => {
  const error = spawn(() => {
    const registry = new WeakMap();
    class Odd extends AppError {
      find() {
        return registry.get(this);
      }
    }
    throw new Odd('odd');
  }).exception();
  assert.deepEqual([error.constructor, error.message], [AppError, 'odd']);
});
