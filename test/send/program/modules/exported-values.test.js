import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { runProgram, test } from '../../../support/harness.js';

async function outputOf(source, options) {
  const { stdout, stderr, code } = await runProgram(source, options);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd().split('\n');
}

const ATTEMPT = `const attempt = (...call) => { try { return spawn(...call).result(); } catch (error) { return error.message; } };`;

const PACKAGES = {
  'node_modules/modern/package.json': '{ "type": "module", "exports": "./index.js" }',
  'node_modules/modern/index.js': `
    class Logger { #name; constructor(name) { this.#name = name; } say() { return this.#name; } }
    export const createLogger = (name) => new Logger(name);
    export const settings = { unit: 'm', seen: new WeakSet() };
    export const measure = (n) => n + settings.unit;
    export function check(n) {
      let error;
      return { ok: false, get error() { return (error ??= new RangeError('not ' + n)); } };
    }
    export function memoize(fn) {
      const memoized = (n) => { memoized.last = n; return fn(n); };
      return Object.assign(memoized, { last: 0 });
    }
    let made = 0;
    class Length {
      textCache = null;
      constructor(n) { this.n = n; made++; }
      grow() { this.n++; }
      plus(other) { return other instanceof Length ? new Length(this.n + other.n) : 'foreign'; }
      get text() { return (this.textCache ??= measure(this.n)); }
    }
    export const length = (n) => new Length(n);`,
  'node_modules/classic/package.json': '{}',
  'node_modules/classic/index.js': `
    function Point(x) { this.x = x; }
    Point.prototype.twice = function () { return new Point(this.x * point.factor); };
    function point(x) { return new Point(x); }
    point.factor = 2;
    point.prototype = Point.prototype;
    point.is = (value) => value instanceof Point;
    module.exports = point;`,
};

test("an export that cannot be copied is the worker's own, and one that can is a copy", async () => {
  const files = {
    ...PACKAGES,
    'parts.js': `
      import { createLogger } from 'modern';
      export const log = await Promise.resolve(createLogger('root'));
      export const deps = { rate: 1, logs: { http: createLogger('http') } };
      export const cache = new WeakMap([[Math, 'cached']]);
      export const trap = new Proxy({}, { get: (_, key) => () => key });
      export const counter = (() => { let n = 0; return { add: () => ++n, read: () => n }; })();
      class Service {
        rate = 1;
        log = createLogger('service');
        options = { rate: 1, log: createLogger('options') };
        run() { return this.log.say() + this.rate + this.options.log.say() + this.options.rate; }
      }
      export const shop = { rate: 1, log: createLogger('shop'), run() { return this.log.say() + this.rate; } };
      export const Colour = { Red: Symbol() };
      export const isRed = (colour) => colour === Colour.Red;
      export const service = new Service();`,
    'parts.cjs': `module.exports = { cache: new WeakMap([[Math, 'classic']]) };`,
  };
  const source = `
    import { spawn } from 'treadle';
    import { cache, Colour, counter, deps, isRed, log, service, shop, trap } from './parts.js';
    import classic from './parts.cjs';
    console.log(...spawn(() => [log.say(), cache.get(Math), classic.cache.get(Math), trap.any()]).result());
    console.log(spawn((own) => own.say(), log).result(), spawn(() => (counter.add(), counter.read())).result());
    for (const object of [deps, service, service.options, shop]) Reflect.set(object, 'rate', 2);
    console.log(...spawn(() => [deps.rate, deps.logs.http.say(), service.run(), shop.run(), isRed(Colour.Red)]).result());`;
  assert.deepEqual(await outputOf(source, { files }), [
    'root cached classic any',
    'root 1',
    '2 http service2options2 shop2 true',
  ]);
});

test('an export is not imported where that would give another answer', async () => {
  const files = {
    'parts.js': `
      import { EventEmitter } from 'node:events';
      import { Lock } from 'treadle';
      export const guarded = { lock: new Lock(), cache: new WeakMap() };
      export const { signal } = new AbortController();
      export const data = { cache: new WeakMap() };
      export const bus = new EventEmitter().on('own', () => {});
      export let late;
      export const connect = (name = 'late') => void (late = new WeakMap([[Math, name]]));`,
  };
  const source = `
    import { everywhere, setExceptHook, spawn } from 'treadle';
    import { bus, connect, data, guarded, late, signal } from './parts.js';
    setExceptHook(() => {});
    ${ATTEMPT}
    connect();
    console.log(attempt(() => guarded.lock.locked));
    console.log(attempt(() => signal.aborted));
    console.log(attempt(String, data));
    console.log(attempt(() => late.get(Math)));
    everywhere(connect);
    console.log(attempt(() => late.get(Math)));
    everywhere(connect, 'later');
    console.log(attempt(() => late.get(Math)));
    console.log(attempt(() => bus.emit('own')));
    bus.on('progress', () => {});
    console.log(attempt(() => bus.emit('progress')));
    guarded.lock.acquire();
    console.log(attempt(() => Object.values(guarded)[0].locked));`;
  const { stdout } = await runProgram(source, { files });
  const lines = stdout.trimEnd().split('\n');
  const expected = [
    /^false/,
    /AbortSignal/,
    /args\[0\]\.cache: .*WeakMap/,
    /is undefined and not WeakMap.*everywhere/,
    /^late$/,
    /^later$/,
    /^true/,
    /EventEmitter.*emit the event in this thread/,
    /^true/,
  ];
  assert.equal(lines.length, expected.length, stdout);
  expected.forEach((pattern, i) => assert.match(lines[i], pattern));
});

test('what a file of the program configures and exports again is imported through that file', async () => {
  const files = {
    ...PACKAGES,
    'modern.js': `import { settings } from 'modern'; settings.unit = 'ft'; export * from 'modern';`,
    'classic.cjs': `const point = require('classic'); point.factor = 3; module.exports = point;`,
  };
  const programs = [
    `import { measure } from './modern.js'; console.log(spawn(() => measure(3)).result());`,
    `import { measure } from './modern.js'; console.log(spawn(measure, 3).result());`,
    `import * as all from './modern.js'; console.log(spawn(() => 3 + all.settings.unit).result());`,
    `import { length } from './modern.js'; console.log(spawn((own) => own.text, length(3)).result());`,
    `import point from './classic.cjs'; console.log(spawn(() => point(1).twice().x + 'ft').result());`,
    `import point from './classic.cjs'; console.log(spawn((own) => own.twice().x + 'ft', point(1)).result());`,
  ];
  for (const program of programs)
    assert.deepEqual(await outputOf(`import { spawn } from 'treadle'; ${program}`, { files }), ['3ft'], program);
});

test("an instance of a class that a package does not export has the class of the thread's own package", async () => {
  const source = `
    import { setExceptHook, spawn } from 'treadle';
    import point from 'classic';
    import { length } from 'modern';
    setExceptHook(() => {});
    ${ATTEMPT}
    const [one, where] = [length(1), point(2)];
    console.log(attempt(() => length(2).plus(one)).plus(one).text, attempt(() => one.plus(one).text + one.text));
    console.log(point.is(attempt((own) => point.is(own) && own.twice(), where)));
    console.log(/\`one\`.*read-only/.test(attempt(() => one.grow())));`;
  assert.deepEqual(await outputOf(source, { files: PACKAGES }), ['4m 2m1m', 'true', 'true']);
});

test("a package's closure is copied as the program's would be", async () => {
  const files = {
    'node_modules/treadle/index.js': `module.exports = require(${JSON.stringify(createRequire(import.meta.url).resolve('treadle'))});`,
    'node_modules/scaler/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/scaler/index.js': `
      import treadle from 'treadle';
      const { spawn } = treadle;
      let offset = 0;
      const shifted = (n) => n + offset;
      export function scale(x, k) { offset = 1; return spawn(() => shifted(x * k)).result(); }
      export function count() { let total = 0; return spawn(() => total++); }`,
  };
  const source = `
    import { count, scale } from 'scaler';
    console.log(scale(2, 3));
    try { count(); } catch (error) { console.log(/assigns to the captured variable .total.*AtomicInt/.test(error.message)); }`;
  assert.deepEqual(await outputOf(source, { files }), ['7', 'true']);
});

test("a package's lazy getter gives its value, and its function that changes itself must be exported", async () => {
  const files = {
    ...PACKAGES,
    'half.js': `import { memoize } from 'modern'; export const half = memoize((n) => n / 2);`,
  };
  const source = `
    import { setExceptHook, spawn } from 'treadle';
    import { check, memoize } from 'modern';
    import { half } from './half.js';
    setExceptHook(() => {});
    ${ATTEMPT}
    const { ok, error } = attempt(check, 1);
    console.log(ok, String(error));
    console.log(/a package's function changes it.*export it from a file/.test(attempt(memoize(Math.abs), 2)), attempt(half, 2));`;
  assert.deepEqual(await outputOf(source, { files }), ['false RangeError: not 1', 'true 1']);
});
