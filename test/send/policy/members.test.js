import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { after } from 'node:test';
import { compileFunction } from 'node:vm';
import fc from 'fast-check';
import { Event, local, setExceptHook, sharedArray, spawn } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, runners } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const socket = new Socket();

for (const [where, run] of Object.entries(runners(pool))) {
  test(`only the members that a function reads go to ${where}`, () => {
    const req = { socket, body: { password: 'p', socket }, user: null };
    const rows = [socket, { name: 'second', socket }];
    const i = 1;
    const read = () => {
      const { password } = req.body;
      return [password, req.body['password'], rows[i].name, rows.length, req.user?.name, req.body ? 1 : 0, req.no];
    };
    assert.deepEqual(run(read), read());
  });

  test(`a getter runs in ${where}, unless its holder cannot be sent`, () => {
    const mine = local(() => 'thread');
    mine.value = 'sender';
    const sendable = {
      get name() {
        return mine.value;
      },
    };
    let calls = 0;
    class Request extends Socket {
      get query() {
        return { salt: ++calls, socket };
      }
      get broken() {
        throw new RangeError('no header');
      }
    }
    const req = new Request();
    assert.deepEqual(
      run(() => [sendable.name, req.query.salt, req.query.salt, req.no && req.broken]),
      ['thread', 1, 1, undefined],
    );
    assert.throws(() => run(() => req.broken), { name: 'RangeError', message: 'no header' });
  });
}

test('a use of the whole object, or of a key that the thread works out, sends it all', () => {
  const config = {
    socket,
    size: 1,
    twice: () => 2,
  };
  const refused = [
    () => [config.size, config],
    () => config.hasOwnProperty.call(config, 'size'),
    () => config.valueOf(),
    () => config[['size'][0]],
    (key = 'size') => config[key],
    () => ({ ...config }),
    () => 'size' in config,
    () => config.size + eval('config.size'),
  ];
  for (const fn of refused) assert.throws(() => spawn(fn), /config\.socket: .*Socket/, String(fn));
  assert.equal(spawn(() => config.twice()).result(), 2);
  assert.throws(() => spawn(() => config.socket), /→ config\.socket: /);
});

test('members that are not copies stay what they are', () => {
  const [cells, go] = [sharedArray(Int32Array, 1), new Event()];
  const holder = { socket, cells, word: /\w/g, env: process.env };
  const thread = spawn(
    () => (go.wait(), [holder.cells[0], holder.word.test('a'), holder.word.lastIndex, holder.env.LATE]),
  );
  cells[0] = 5;
  process.env.LATE = 'late';
  go.set();
  assert.deepEqual(thread.result(), [5, true, 1, 'late']);
});

test('a getter that changes while a thread waits for it is not read at the send', () => {
  const { signal } = new AbortController();
  assert.throws(() => spawn(() => signal.aborted), /AbortSignal.*Use an Event/);
  class Job {
    #isDone = false;
    get isDone() {
      return this.#isDone;
    }
  }
  const job = new Job();
  assert.equal(spawn(() => job.isDone).result(), false);
  const wait = () => {
    while (!job.isDone);
  };
  assert.throws(() => spawn(wait), /job\.isDone: a loop waits for this getter/);
});

test('every way to write to a member still throws', () => {
  const state = { deep: { n: 1 } };
  const writes = [
    () => ([state.deep.n] = [2]),
    () => ({ n: state.deep.n } = { n: 2 }),
    () => ([state.deep.n = 2] = []),
    () => ([...state.deep.n] = []),
    () => delete state?.deep?.n,
    () => {
      for (state.deep.n of [2]);
    },
  ];
  for (const fn of writes) assert.throws(() => pool.submit(fn).result(), /`state`.*read-only/, String(fn));
});

/** A graph with repeats, cycles, methods, getters and inherited members, and two variables that lead into it. */
const WORLD = `
  class Box {
    constructor(n) { this.n = n; }
    get twice() { return this.n * 2; }
    own() { return this.n; }
    self() { return this; }
  }
  const leaf = { n: 1, nothing: null, text: 'leaf', arrow: () => 'arrow', own() { return this.n; } };
  const box = Object.assign(new Box(2), { leaf });
  const list = [leaf, box, , 4];
  const a = { n: 3, leaf, box, list, own: leaf.own, self() { return this; }, get twice() { return this.leaf; } };
  const b = { n: 5, leaf, a, list, box: new Map([[1, 2]]), nothing: undefined, own: box.own.bind(box) };
  a.a = a;
  const i = 0, j = 1, key = 'leaf';`;

const step = fc.tuple(
  fc.constantFrom('.', '?.', '?.'),
  fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom('a', 'leaf', 'box', 'list', '[key]', "['leaf']", '[i]', '[j]') },
    fc.constantFrom('n', 'twice', 'nothing', 'text', 'length', 'size', '[2]', '[j + 2]', 'missing'),
    fc.constantFrom('own()', 'own?.()', 'self()', 'arrow()', 'own`x`'),
  ),
);
const stepText = ([dot, name]) =>
  name.endsWith('`') ? `.${name}` : name[0] === '[' && dot === '.' ? name : dot + name;
const path = fc
  .tuple(fc.constantFrom('a', 'b', 'list', 'box'), fc.array(step, { maxLength: 3 }))
  .map(([root, steps]) =>
    steps.reduce((text, next) => (next[1].endsWith('`') ? `(${text})` : text) + stepText(next), root),
  );
const FORMS = [
  (x) => `show(${x})`,
  (x) => `(${x})?.n`,
  (x, y) => `${x} === ${y}`,
  (x, y) => `show(${x} && ${y})`,
  (x, y) => `show(${x} || ${y})`,
  (x, y) => `(${x} ?? ${y}) ? 1 : 0`,
  (x) => `[!${x}, ${x} == null, ${x} !== undefined, typeof ${x}]`,
  (x) => `show((${x}?.own)())`,
  (x) => `show((0, ${x}?.own)())`,
  (x) => `{ const { n, leaf: { text } } = ${x}; return [n, text]; }`,
  (x) => `{ const { n, ...rest } = ${x}; return [n, Object.keys(rest)]; }`,
  (x, y) => `((a, i) => show(${x}))(${y}, 1)`,
  (x) => `{ const key = 'box'; return show(${x}); }`,
  (x, y) => `{ const helper = () => ${x}; return helper() === ${y}; }`,
  (x) => `first() === ${x}`,
];
const expression = fc.tuple(fc.constantFrom(...FORMS), path, path).map(([form, x, y]) => form(x, y));

const expressions = fc.array(expression, { minLength: 1, maxLength: 3 });
const RUNS = { seed: 12, numRuns: Number(process.env.CLOSURE_RUNS ?? 200) };

function closureOf(first, texts, more = '') {
  return compileFunction(`'use strict'; ${WORLD} ${more}
    const show = (value) => (Object(value) === value ? [typeof value, Object.keys(value), value.n] : value);
    const first = () => ${first};
    return () => [${texts.map((text) => `() => ${text}`)}].map((part) => {
      try { return part(); } catch (error) { return error.name; }
    });`)();
}

test('a generated closure gives on a thread what it gives when called directly', () => {
  const property = fc.property(path, expressions, (first, texts) => {
    const closure = closureOf(first, texts);
    assert.deepEqual(pool.submit(closure).result(), closure());
  });
  fc.assert(property, RUNS);
});

test('where an object holds what cannot be sent, a generated closure gives the same answer or is refused', () => {
  let answered = 0;
  const holders = fc.subarray(['a', 'b', 'box', 'leaf', 'list'], { minLength: 1 });
  const property = fc.property(path, expressions, holders, (first, texts, names) => {
    const closure = closureOf(first, texts, names.map((name) => `${name}.cache = new WeakMap();`).join(''));
    let future;
    try {
      future = pool.submit(closure);
    } catch (error) {
      return assert.equal(error.name, 'SendError');
    }
    const [got, direct] = [future.result(), closure()];
    got.forEach((part, i) => part === 'SendError' || assert.deepEqual(part, direct[i]));
    if (!got.includes('SendError')) answered++;
  });
  fc.assert(property, RUNS);
  assert.ok(answered > RUNS.numRuns / 2, `only ${answered} were answered`);
});
