import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { after } from 'node:test';
import { AtomicInt, SendError, setExceptHook, spawn } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, runners } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const leftBehind = (pattern) => (error) => error instanceof SendError && pattern.test(error.message);
const audit = new Socket();

class Store {
  connection = new Socket();
  discount = 1;
}

class Pricer extends EventEmitter {
  log = new Socket();
  stores = [new Store()];
  rate = 2;
  calls = new AtomicInt();
  onDone = () => this.rate;
  price(x) {
    this.calls.add(1);
    return x * this.rate - this.stores[0].discount;
  }
  noisy() {
    return this.log.write('');
  }
  query() {
    return this.stores[0].connection;
  }
  audited() {
    return audit.write('');
  }
  announce() {
    return this.emit('done');
  }
  change() {
    this.rate++;
  }
  withArrow(x) {
    return spawn(() => this.price(x));
  }
  withSelf(x) {
    const self = this;
    return spawn(() => self.price(x));
  }
  withBind(x) {
    return spawn(this.price.bind(this), x);
  }
}

for (const [where, run] of Object.entries(runners(pool))) {
  test(`a captured or bound instance goes to ${where} without the fields that cannot`, () => {
    const pricer = new Pricer().on('done', () => {});
    pricer.rate = 3;
    assert.deepEqual([run(() => pricer.price(2)), run(pricer.price.bind(pricer, 3)), pricer.calls.load()], [5, 8, 2]);
    assert.throws(() => run(() => pricer.noisy()), leftBehind(/^pricer\.log was left behind.*Socket/));
    assert.throws(() => run(pricer.noisy.bind(pricer)), leftBehind(/^this\.log was left behind/));
    assert.throws(() => run(() => pricer.query()), leftBehind(/^pricer\.stores\[0\]\.connection was left/));
    assert.throws(() => run(() => pricer.audited()), leftBehind(/^audit was left behind/));
    assert.throws(() => run(() => pricer.announce()), leftBehind(/listeners/));
    assert.throws(() => run(() => JSON.stringify(pricer)), SendError);
    assert.throws(() => run(() => pricer.change()), /`pricer`.*read-only/);
  });
}

test('an arrow that uses `this` is refused with two rewrites, and both work', () => {
  const pricer = new Pricer().on('done', () => {});
  assert.throws(() => pricer.withArrow(1), /`const self = this`.*`this\.work\.bind\(this\)`/);
  assert.deepEqual([pricer.withSelf(2).result(), pricer.withBind(3).result()], [3, 5]);
});

test('an emitter with no listeners emits to none, and its copy comes back as its class', () => {
  const pricer = new Pricer();
  const [isHeard, copy] = spawn(() => [pricer.announce(), pricer]).result();
  assert.deepEqual([isHeard, copy instanceof Pricer, copy.price(1)], [false, true, 1]);
  assert.throws(() => copy.log, leftBehind(/^pricer\.log/));
});

test('an instance that is passed, and a plain object, are still refused', () => {
  assert.throws(() => spawn(String, new Store()), /args\[0\]\.connection: .*Socket/);
  assert.throws(() => spawn(String, new Pricer()), /Pricer, which extends EventEmitter/);
  const plain = { audit };
  assert.throws(() => spawn(() => plain), /plain\.audit: /);
});

test('a chain of instances that is too deep is refused, not cut short', () => {
  let head = new Store();
  for (let i = 0; i < 1100; i++) head = Object.assign(Object.create(Store.prototype), { audit, next: head });
  assert.throws(() => spawn(() => head), /nested/);
});

test('a literal with methods, and the options of an instance, go without what cannot be sent', () => {
  const service = {
    options: { audit, rate: 2 },
    price(x) {
      return x * this.options.rate;
    },
    noisy() {
      this.options.audit.write('');
    },
  };
  for (const [where, run] of Object.entries(runners(pool))) {
    assert.deepEqual([run(() => service.price(2)), run(service.price.bind(service, 3))], [4, 6], where);
    assert.throws(() => run(() => service.noisy()), leftBehind(/^service\.options\.audit was left behind/));
  }
  assert.throws(() => spawn(String, service), /args\[0\]\.options\.audit: /);
});
