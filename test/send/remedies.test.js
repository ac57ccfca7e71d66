// Each refusal names the real thing and a remedy, and a program that follows the remedy gets the right answer.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { openAsBlob } from 'node:fs';
import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { after } from 'node:test';
import {
  AtomicInt,
  cancelSignal,
  Event,
  local,
  Queue,
  sendable,
  SendError,
  setExceptHook,
  Shared,
  sharedArray,
  transfer,
} from 'treadle';
import { runProgram, test } from '../support/harness.js';
import { quietPool } from './routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const run = (fn, ...args) => pool.submit(fn, ...args).result();
const same = (value) => run((own) => own, value);

function refused(send, pattern) {
  assert.throws(send, (error) => {
    assert.ok(error instanceof SendError, error);
    assert.match(error.message, pattern);
    return true;
  });
}

test('a refusal calls each thing by its name', () => {
  const things = [
    [(function* () {})(), 'Generator'],
    [new Map().keys(), 'Map Iterator'],
    ['a'.matchAll(/a/g), 'RegExp String Iterator'],
    [new Intl.Segmenter().segment('a'), 'a built-in iterable'],
    [new WeakRef(Math), 'WeakRef'],
    [new (class extends WeakSet {})(), 'WeakSet'],
    [new (class Peer extends Socket {})(), 'Peer, which extends Socket'],
    [Object.create(Promise.prototype), 'Promise'],
    [new FormData(), 'FormData'],
    [new Response(), 'Response'],
    [new WebAssembly.Table({ initial: 0, element: 'anyfunc' }), 'WebAssembly.Table'],
  ];
  for (const [thing, name] of things)
    refused(() => same(thing), new RegExp(`instance of ${name}, which cannot be copied\\. [A-Z]`));
});

test("a map's results and a stream are sent as arrays", () => {
  for (const items of [pool.map((n) => -n, [1, 2]), pool.stream(() => [-1, -2])]) {
    refused(() => same(items), /Send its items in an array/);
    assert.deepEqual(same([...items]), [-1, -2]);
  }
});

test('a promise is awaited, and a future gives its result', async () => {
  const [promise, future] = [Promise.resolve(1), pool.submit(() => 2)];
  refused(() => same(promise), /Promise.*Await it first/);
  refused(() => same(future), /Future.*Send its result/);
  assert.deepEqual(same([await promise, future.result()]), [1, 2]);
});

test('a signal gives way to an Event, or to cancelSignal()', () => {
  const controller = new AbortController();
  refused(() => same(controller.signal), /AbortSignal.*Use an Event, or cancelSignal\(\)/);
  const aborted = new Event();
  controller.signal.addEventListener('abort', () => aborted.set());
  const future = pool.submit(() => [aborted.wait(), cancelSignal().aborted]);
  controller.abort();
  assert.deepEqual(future.result(), [true, false]);
});

test("the signal of a task's options reaches cancelSignal()", async () => {
  const [controller, started, heard] = [new AbortController(), new Event(), new Event()];
  refused(() => same(controller.signal), /submit\(\{ target, signal \}\)/);
  const target = () => new Promise((end) => ((cancelSignal().onabort = () => end(heard.set())), started.set()));
  const future = pool.submit({ target, signal: controller.signal });
  await started.waitAsync();
  controller.abort();
  await assert.rejects(future.resultAsync(), { name: 'AbortError' });
  assert.ok(await heard.waitAsync());
});

test("an async context's store is passed", () => {
  const context = new AsyncLocalStorage();
  refused(() => run(() => context.getStore()), /AsyncLocalStorage.*getStore\(\) gives as an argument/);
  assert.deepEqual(
    context.run({ id: 7 }, () => same(context.getStore())),
    { id: 7 },
  );
});

test('a weak collection becomes a strong one, or is made in the thread', () => {
  refused(() => same(new WeakMap()), /WeakMap.*Use a Map, or make it in the thread/);
  refused(() => same(new WeakSet()), /WeakSet.*Use a Set, or make it in the thread/);
  const key = {};
  const [map, set] = [new Map([[key, 1]]), new Set([key])];
  assert.deepEqual(
    run(() => [map.get(key), set.has(key), new WeakSet([key]).has(key)]),
    [1, true, true],
  );
});

test('an object of Node.js is made in the thread from its data', () => {
  const hash = createHash('sha1');
  refused(() => run(() => hash.update('a').digest('hex')), /Hash.*make it in the thread/);
  assert.equal(
    run((name) => createHash(name).update('a').digest('hex'), 'sha1'),
    hash.update('a').digest('hex'),
  );
});

test("an iterator's items go in an array, and an async generator's by a queue or a map", async () => {
  refused(() => same(new Set([1]).values()), /as in \[\.\.\.items\]/);
  assert.deepEqual(same([...new Set([1]).values()]), [1]);
  async function* numbers() {
    yield -1;
  }
  refused(() => same(numbers()), /AsyncGenerator.*on a Queue, or give it to pool\.map\(\)/);
  const queue = new Queue();
  for await (const n of numbers()) queue.put(n);
  assert.deepEqual([run(() => queue.get()), await pool.map(Math.abs, numbers()).toArrayAsync()], [-1, [1]]);
});

test("a request's data is read in the function, and the response is made by the sender", () => {
  const req = Object.assign(new IncomingMessage(new Socket()), { body: { n: 2 } });
  const res = new ServerResponse(req);
  refused(() => same(req), /IncomingMessage.*Read only its data in the function, as in `req\.body`/);
  refused(() => run(() => res.writeHead(200)), /ServerResponse.*Return the result from the thread/);
  assert.equal(res.writeHead(run(() => req.body.n * 101)).statusCode, 202);
});

test('an event is emitted by the sender, and an emitter of the program is captured or has hooks', () => {
  const heard = [];
  const emitter = new EventEmitter().on('done', (n) => heard.push(n));
  refused(() => run(() => emitter.emit('done', 1)), /EventEmitter.*emit the event in this thread/);
  class Job extends EventEmitter {
    size = 2;
    work() {
      return this.size;
    }
  }
  const job = new Job().on('done', (n) => heard.push(n));
  refused(() => run(() => job.emit('done', 2)), /its listeners belong to the thread that added them\. Return a result/);
  refused(() => same(job), /Job, which extends EventEmitter.*Capture it in place of passing it, or .*sendable\(\)/);
  emitter.emit(
    'done',
    run(() => 1),
  );
  job.emit(
    'done',
    run(() => job.work()),
  );
  sendable(Job, { encode: ({ size }) => size, decode: (size) => Object.assign(new Job(), { size }) });
  assert.deepEqual([heard, run((own) => own.work(), job)], [[1, 2], 2]);
});

test('#private fields cross by hooks, and a cycle is restored by decode', () => {
  class Ring {
    #size;
    next = this;
    constructor(size) {
      this.#size = size;
    }
    get size() {
      return this.#size;
    }
  }
  refused(() => same(new Ring(3)), /Ring has #private members.*sendable\(Ring, \{ encode, decode \}\)/);
  sendable(Ring, { encode: ({ size, next }) => [size, next], decode: ([size]) => new Ring(size) });
  refused(() => same(new Ring(3)), /leads back to it\. Leave that link out in encode/);
  sendable(Ring, { encode: ({ size }) => size, decode: (size) => new Ring(size) });
  assert.equal(same(new Ring(3)).next.size, 3);
});

test('hooks that use #private names become static methods', () => {
  class Secret {
    #word;
    constructor(word) {
      this.#word = word;
    }
    static register() {
      sendable(Secret, { encode: (secret) => secret.#word, decode: (word) => new Secret(word) });
    }
    static encode(secret) {
      return secret.#word;
    }
    static decode(word) {
      return new Secret(word);
    }
  }
  Secret.register();
  refused(() => same(new Secret('a')), /must be static methods of the class/);
  sendable(Secret, Secret);
  assert.equal(Secret.encode(same(new Secret('a'))), 'a');
});

test('a stream that Node.js will not move is read, and its data is copied', async () => {
  const stream = new Blob(['a']).stream();
  const reader = stream.getReader();
  refused(() => same(transfer(stream)), /Cannot move what transfer\(\) marked.*Send a copy instead/);
  assert.deepEqual([...same((await reader.read()).value)], [97]);
});

test('a symbol is registered, and a Proxy gives way to what is behind it', () => {
  refused(() => same(Symbol('red')), /Symbol\(red\) exists only in this thread\. Use Symbol\.for\(\)/);
  assert.equal(same(Symbol.for('red')), Symbol.for('red'));
  const data = new Proxy({ n: 1 }, {});
  refused(() => same(data), /it is a Proxy\. Send a plain copy/);
  assert.deepEqual(same({ ...data }), { n: 1 });
  refused(() => run(new Proxy(Math.abs, {}), -1), /it is a Proxy\. Send the function behind it/);
  assert.equal(run(Math.abs, -1), 1);
});

test('a deep list is flattened', () => {
  const items = Array.from({ length: 2000 }, (_, i) => i);
  refused(() => same(items.reduce((next, n) => ({ n, next }), null)), /nested.*Flatten it into an array/);
  assert.deepEqual(same(items), items);
});

test('a port is moved as an argument, and a buffer that is needed again is copied or shared', () => {
  const { port1 } = new MessageChannel();
  const close = (port) => (port.close(), port.constructor.name);
  refused(() => run(close, port1), /MessagePort can only be moved.*Wrap it in transfer\(\)/);
  refused(() => new Shared(port1), /Wrap it in transfer\(\), and pass it as an argument/);
  assert.equal(run(close, transfer(port1)), 'MessagePort');

  const bytes = new Uint8Array([7]);
  const [copy, shared] = [bytes.slice(), sharedArray(Uint8Array, 1).fill(7)];
  same(transfer(bytes));
  refused(() => same(bytes), /detached.*Send a copy, or use sharedArray\(\)/);
  assert.deepEqual([same(copy)[0], same(shared)[0], same(shared)[0]], [7, 7, 7]);
});

test("WebAssembly's memory is shared, and its functions are made from the module", () => {
  const memory = new WebAssembly.Memory({ initial: 1 });
  refused(() => same(memory), /WebAssembly\.Memory.*Make it with `shared: true`, or send its buffer/);
  const shared = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
  assert.deepEqual([same(memory.buffer).byteLength, same(shared).buffer.byteLength], [65536, 65536]);

  const adder = Buffer.from(
    '0061736d0100000001070160027f7f017f030201000707010361646400000a09010700200020016a0b',
    'hex',
  );
  const module = new WebAssembly.Module(adder);
  const { add } = new WebAssembly.Instance(module).exports;
  refused(() => run(add, 1, 2), /a function of a WebAssembly instance\. Send the WebAssembly\.Module/);
  assert.equal(
    run(() => new WebAssembly.Instance(module).exports.add(1, 2)),
    3,
  );
});

test("a file's Blob is read first", async () => {
  const blob = await openAsBlob(import.meta.filename);
  refused(() => same(blob), /Blob that Node\.js cannot clone.*Send await blob\.arrayBuffer\(\)/);
  assert.equal(same(await blob.arrayBuffer()).byteLength, blob.size);
});

test('what a function would write or wait for is shared, kept per thread, or returned', () => {
  let total = 0;
  let running = true;
  const counted = () => 1;
  const share = /Use an AtomicInt, a Shared or an Event .* local\(\) .* or return the value/;
  refused(() => run(() => total++), share);
  refused(() => run(() => (counted.calls = 1)), share);
  refused(
    () =>
      run(() => {
        while (running);
      }),
    share,
  );
  running = false;

  const [count, list, stop, mine] = [new AtomicInt(), new Shared([]), new Event(), local(() => 5)];
  const future = pool.submit(() => {
    count.add(1);
    list.update((old) => [...old, 2]);
    while (!stop.isSet) stop.wait();
    return ++mine.value;
  });
  stop.set();
  total += future.result();
  assert.deepEqual([total, count.load(), list.get(), mine.value], [6, 1, [2], 5]);
});

test('a variable is declared before the send', () => {
  const read = () => late;
  refused(() => run(read), /late: its declaration has not run yet.*Declare it before/);
  const late = 1;
  assert.equal(run(read), 1);
});

test('the `this` and `arguments` around an arrow get names, and a field becomes a method', () => {
  class Counter {
    n = 2;
    field = () => this.n;
    method() {
      return this.n;
    }
    sum() {
      refused(() => run(() => this.n), /`const self = this`.*`this\.work\.bind\(this\)`/);
      refused(() => run(() => arguments[0]), /Write `const args = \[\.\.\.arguments\]`/);
      const [self, args] = [this, [...arguments]];
      return run(() => self.n + args[0]) + run(this.method.bind(this));
    }
  }
  const counter = new Counter();
  refused(() => run(() => counter.field()), /If it is a field of a class, make it a method/);
  assert.deepEqual([counter.sum(1), run(() => counter.method())], [5, 2]);
});

test('a method that uses super is bound, names its base, or is called through its object', () => {
  class Base {
    greet() {
      return 'hello';
    }
  }
  class Loud extends Base {
    static #end = '!';
    greet() {
      return super.greet().toUpperCase();
    }
    arrows() {
      return [() => super.greet(), () => Loud.#end];
    }
    moved() {
      return super.greet() + Loud.#end;
    }
  }
  const loud = new Loud();
  refused(() => run(loud.greet), /uses super.*send `object\.method\.bind\(object\)`/);
  assert.equal(run(loud.greet.bind(loud)), 'HELLO');
  for (const arrow of loud.arrows())
    refused(() => run(arrow), /move that into a method of its class, and send `\(\) => object\.method\(\)`/);
  assert.equal(
    run(() => loud.moved()),
    'hello!',
  );

  const base = { greet: () => 'hi' };
  const withSuper = {
    __proto__: base,
    greet() {
      return `${super.greet()}!`;
    },
  };
  const withName = {
    __proto__: base,
    greet() {
      return `${base.greet.call(this)}!`;
    },
  };
  refused(() => run(() => withSuper.greet()), /In an object literal, write `base\.method\.call\(this\)`/);
  assert.equal(
    run(() => withName.greet()),
    'hi!',
  );
});

test("a class keeps its state in a public static field, and a computed field's key in a constant", () => {
  class Hidden {
    static #units = { m: 1 };
    static unit = () => Hidden.#units.m;
  }
  class Open {
    static units = { m: 1 };
  }
  refused(() => run(() => new Hidden()), /static #units .*in a public static field/);
  assert.equal(
    run(() => Open.units.m + Object.keys(new Open()).length),
    1,
  );

  const [forgotten, KEY] = ['id', 'id'];
  class Computed extends Map {
    [forgotten] = 1;
  }
  class Assigned extends Map {
    constructor() {
      super();
      this[KEY] = 1;
    }
  }
  refused(() => run(() => new Computed().id), /Keep the key in a constant, and set the field in the constructor/);
  assert.equal(
    run(() => new Assigned().id),
    1,
  );
});

test('a function that is wrapped under its own name is written as an expression', () => {
  const counting = (fn) => (n) => fn(n) + 1;
  function declared(n) {
    return n > 0 ? declared(n - 1) : 0;
  }
  // eslint-disable-next-line no-func-assign
  declared = counting(declared);
  refused(() => run(declared, 2), /Write it as `let declared = function \(\) \{\}`/);
  let written = function (n) {
    return n > 0 ? written(n - 1) : 0;
  };
  written = counting(written);
  assert.equal(run(written, 2), declared(2));
});

async function refusalsThenAnswers(source, files, ...expected) {
  const head = `import { Queue, sendable, setExceptHook, spawn } from 'treadle';
    setExceptHook(() => {});
    const show = (...call) => { try { console.log(spawn(...call).result()); } catch (error) { console.log(error.message); } };`;
  const { stdout, stderr, code } = await runProgram(head + source, { files });
  const lines = stdout.trimEnd().split('\n');
  assert.deepEqual([code, lines.length], [0, expected.length], stdout + stderr);
  expected.forEach((pattern, i) => assert.match(lines[i], pattern));
}

test('what cannot be copied is made in the thread, or exported', () => {
  const parts = `
    const { format } = new Intl.NumberFormat('de');
    class Peer extends EventTarget { n = 3; }
    const peer = new Peer();`;
  return refusalsThenAnswers(
    `import * as own from './parts.js';
    ${parts}
    show(format, 0.5);
    show(own.format, 0.5);
    show(() => new Intl.NumberFormat('de').format(0.5));
    show(() => [peer][0].n);
    show(() => [own.peer][0].n);`,
    { 'parts.js': `${parts} export { format, peer };` },
    /native code.*Make it inside the thread, or export it from a file/,
    /^0,5$/,
    /^0,5$/,
    /Peer, which extends EventTarget.*export it from a file/,
    /^3$/,
  );
});

test('a class whose definition leads back to it is exported', () => {
  const parts = `
    const registry = {};
    class Shape { static #all = registry; static count() { return Object.keys(Shape.#all).length; } }
    registry.Shape = Shape;`;
  return refusalsThenAnswers(
    `import * as own from './parts.js';
    ${parts}
    show(() => Shape.count());
    show(() => own.Shape.count());`,
    { 'parts.js': `${parts} export { Shape };` },
    /depends on itself\. Export the class from a module/,
    /^1$/,
  );
});

test('hooks that cannot be sent are registered in the file of their class', () => {
  const type = (name) => `export class ${name} { #n; constructor(n) { this.#n = n; } get n() { return this.#n; } }`;
  const hooks = (name) => `
    const made = new WeakSet();
    sendable(${name}, { encode: ({ n }) => n, decode: (n) => (made.add(Math), new ${name}(n)) });`;
  return refusalsThenAnswers(
    `import { Far, Near } from './units.js';
    ${hooks('Far')}
    show(({ n }) => n, new Far(1));
    show(({ n }) => n, new Near(2));`,
    { 'units.js': `import { sendable } from 'treadle'; ${type('Far')} ${type('Near')} ${hooks('Near')}` },
    /Call sendable\(\) in the file that defines the class/,
    /^2$/,
  );
});

test('a module that waits at its top level is imported before its values are received', () =>
  refusalsThenAnswers(
    `import { Slow } from './slow.js';
    const queue = new Queue();
    for (const n of [1, 2]) queue.put(new Slow(n));
    show(() => queue.get().n);
    show(async () => (await import('./slow.js'), queue.get().n));`,
    { 'slow.js': `await 0; export class Slow { constructor(n) { this.n = n; } }` },
    /Import it in this thread before you receive its values/,
    /^[12]$/,
  ));

test('a result is told to return data, and an export is not told to export itself', async () => {
  const { stdout, stderr } = await runProgram(
    `import { Lock, ThreadPoolExecutor } from 'treadle';
    import { guarded, seen, Seen } from './lib.js';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const sends = [
      () => pool.submit(() => new Seen()).result(),
      () => [...pool.stream(() => [new Seen()])],
      () => pool.submit(() => new WeakMap()).result(),
      () => pool.submit(String, seen),
      () => pool.submit(() => [guarded].length),
    ];
    for (const send of sends) try { send(); } catch ({ message }) { console.log(message); }
    console.log(pool.submit(() => seen instanceof Seen).result());`,
    {
      files: {
        'lib.js': `import { Lock } from 'treadle';
          export class Seen extends WeakRef { constructor() { super(Math); } }
          export const seen = new Seen(), guarded = Object.assign(new Seen(), { lock: new Lock() });`,
      },
    },
  );
  const [result, item, weak, passed, captured, followed] = stdout.split('\n');
  assert.doesNotMatch(stdout, /(inside|in) the thread|export it/, stderr);
  for (const message of [result, item]) assert.match(message, /Return plain data.*sendable\(\)/);
  assert.match(weak, /Use a Map$/);
  assert.match(passed, /It is an export\. Capture it/);
  assert.match(captured, /It is an export, but .*locks/);
  assert.equal(followed, 'true');
});
