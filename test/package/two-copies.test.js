import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Condition, criticalSection, Queue, SendError, spawn, ThreadPoolExecutor, wait } from 'treadle';
import { test } from '../support/harness.js';
import { projectWithPackage } from './packed.js';

const { folder, packageFolder } = projectWithPackage({});
const other = createRequire(join(folder, 'index.js'))('treadle');

const namesTheCopy = (type) => (error) =>
  error instanceof type &&
  /another copy of treadle.*npm dedupe/s.test(error.message) &&
  error.message.includes(packageFolder);

test('an object of another copy is refused wherever it is sent', () => {
  const thread = other.spawn(() => 1);
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
  const objects = [new other.Lock(), new other.Queue(), new other.RWLock().read, other.local(), thread, thread.future];
  for (const object of [...objects, new (class extends other.Event {})(), new other.ThreadPoolExecutor()]) {
    const holder = { object };
    assert.throws(() => spawn(() => object), namesTheCopy(SendError));
    assert.throws(() => spawn(() => Object.keys(holder)), namesTheCopy(SendError));
    assert.throws(() => pool.submit((given) => given, [object]), namesTheCopy(SendError));
    assert.throws(() => new Queue().put(object), namesTheCopy(SendError));
  }
  assert.equal(thread.result(), 1);
  pool.shutdown();
});

test('an object of another copy is refused as an argument', () => {
  assert.throws(() => new Condition(new other.Lock()), namesTheCopy(TypeError));
  assert.throws(() => criticalSection(new other.Lock(), () => {}), namesTheCopy(TypeError));
  assert.throws(() => wait([other.spawn(() => 1).future]), namesTheCopy(TypeError));
});

test('each copy works beside the other, and errors cross between them', () => {
  const lock = new other.Lock();
  assert.equal(other.spawn(() => lock.with(() => 1)).result(), 1);
  assert.equal(spawn((error) => error.message, new other.TimeoutError('late')).result(), 'late');
});
