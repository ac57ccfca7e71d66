import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { makeProject, runCommand, runProgram, test } from '../../../support/harness.js';

/** Counts the requests that make V8 pass over the heap, which a program would feel as a pause. It asks V8 itself whether the debugger is on. */
const SPY = `
  import { Session } from 'node:inspector';
  const { post, connect, disconnect } = Session.prototype;
  const sessions = new Set();
  const calls = {};
  Session.prototype.connect = function () { sessions.add(this); return connect.call(this); };
  Session.prototype.disconnect = function () { sessions.delete(this); return disconnect.call(this); };
  Session.prototype.post = function (method, ...rest) { calls[method] = (calls[method] ?? 0) + 1; return post.call(this, method, ...rest); };
  export const count = (method) => calls[method] ?? 0;
  export const isDebuggerOn = () => [...sessions].some((session) => {
    let isOn;
    post.call(session, 'Debugger.getScriptSource', { scriptId: '0' }, (error) => (isOn = !/not enabled/.test(error.message)));
    return isOn;
  });`;

async function outputOf(source, { files, ...options } = {}) {
  const { stdout, stderr, code } = await runProgram(source, { files: { 'spy.js': SPY, ...files }, ...options });
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd().split('\n');
}

test('the debugger is off after sends, refusals and diagnostics, in every thread', async () => {
  const source = `
    import { count, isDebuggerOn } from './spy.js';
    import { dumpThreads, spawn, Thread } from 'treadle';
    const k = 2;
    let n = 0;
    spawn(() => k).join();
    spawn(eval('() => k')).join();
    try { spawn(() => n++); } catch {}
    dumpThreads();
    new Thread({ target: () => k, profile: true }).start().join();
    console.log(count('Debugger.enable'), isDebuggerOn());
    console.log(...await spawn(async () => {
      const spy = await import('./spy.js');
      const { make } = await import('./make.js');
      return [spawn(make(k)).result(), spy.count('Debugger.enable'), spy.isDebuggerOn()];
    }).resultAsync());`;
  const files = { 'make.js': 'export const make = (k) => eval("() => k");' };
  assert.deepEqual(await outputOf(source, { files }), ['1 false', '2 1 false']);
});

test('a worker that has sent a closure runs out of heap alone', async () => {
  const source = `
    import { spawn, Thread } from 'treadle';
    const target = async () => {
      spawn((await import('./make.js')).make(1)).join();
      for (const kept = []; ; ) kept.push({ x: Math.random() });
    };
    console.log(new Thread({ target, resourceLimits: { maxOldGenerationSizeMb: 24 } }).start().exception().name);`;
  const files = { 'make.js': 'export const make = (k) => eval("() => k");' };
  const { stdout, code } = await runProgram(source, { files });
  assert.deepEqual({ stdout, code }, { stdout: 'ThreadDiedError\n', code: 0 });
});

test('a thread sends on the closures that it makes from received code without the debugger', async () => {
  const source = `
    import { spawn } from 'treadle';
    console.log(...await spawn(async () => {
      const { count } = await import('./spy.js');
      const k = 3;
      return [spawn(() => k).result(), /main\\.js:6:/.test(spawn(() => new Error().stack).result()), count('Debugger.enable')];
    }).resultAsync());`;
  assert.deepEqual(await outputOf(source), ['3 true 0']);
});

test('the inspector keeps nothing of a closure that was sent', async () => {
  const source = `
    import { setImmediate } from 'node:timers/promises';
    import { spawn } from 'treadle';
    const sendOne = (data) => (spawn(() => data.n).join(), new WeakRef(data));
    const [first] = [sendOne({ n: 1 }), sendOne({ n: 2 })];
    await setImmediate();
    gc();
    console.log(first.deref());`;
  assert.deepEqual(await outputOf(source, { flags: ['--expose-gc'] }), ['undefined']);
});

test('generated code stops costing visits, and a file that is loaded later is still found', async () => {
  const source = `
    import { count } from './spy.js';
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const sum = (make) => Array.from({ length: 40 }, (_, i) => pool.submit(make(i)).result()).reduce((a, b) => a + b);
    console.log(sum((i) => () => i));
    console.log(sum((i) => new Function('return ' + i)), count('Debugger.enable'));
    console.log(sum((i) => eval('() => i + 0 * ' + i)), sum((i) => new Function('k', 'return () => k')(i)), count('Debugger.enable'));
    const { where } = await import('./late.js');
    console.log(/late\\.js/.test(pool.submit(where()).result()));`;
  const files = { 'late.js': 'export const where = () => () => new Error().stack;' };
  assert.deepEqual(await outputOf(source, { files }), ['780', '780 0', '780 780 3', 'true']);
});

test('a received class is found among the loaded modules without a search of the heap', async () => {
  const point = (name) => `export class ${name} { x = 0; }\nexport const make${name} = () => new ${name}();`;
  const files = {
    'preload.js': '',
    'plain.js': point('Plain'),
    'awaits.js': `await 0;\n${point('Awaits')}`,
    'query.js': point('Query'),
  };
  const source = `
    import { count } from './spy.js';
    import { imported, spawn } from 'treadle';
    import { Plain } from './plain.js';
    import { Awaits } from './awaits.js';
    import { Query } from './query.js?v=1';
    const made = (file, name) => spawn(imported(new URL(file, import.meta.url), 'make' + name)).result();
    console.log(made('plain.js', 'Plain') instanceof Plain, made('awaits.js', 'Awaits') instanceof Awaits, made('query.js?v=1', 'Query') instanceof Query);
    console.log(count('Runtime.queryObjects'), count('Debugger.enable'));`;
  for (const flags of [[], ['--import', './preload.js']])
    assert.deepEqual(await outputOf(source, { files, flags }), ['true true true', '0 0']);
});

const WHERE = '() => /\\w+\\.[cm]?js(\\?v=\\d)?/.exec(new Error().stack)[0]';

test('functions of the program, of packages and of Node.js are placed without the debugger', async () => {
  const files = {
    'preload.js': '',
    'first.js': `export const make = () => ${WHERE};`,
    'twin.js': `export const make = () => ${WHERE};`,
    'marked.js': `\ufeffexport const make = () => ${WHERE};`,
    'common.cjs': `#!/usr/bin/env node\r\nexports.make = () => ${WHERE};`,
    'own.js': `const cache = new WeakMap();\nexport const has = () => cache.has(has);`,
    'again.js': `export * from './own.js';`,
    'node_modules/shape/index.js': 'exports.Shape = class Shape { area() { return 6; } };',
  };
  const source = `
    import { count } from './spy.js';
    import { EventEmitter } from 'node:events';
    import { ThreadPoolExecutor } from 'treadle';
    import { Shape } from 'shape';
    import { has } from './again.js';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const run = (...call) => pool.submit(...call).result();
    const makers = await Promise.all(['first.js', 'twin.js', 'marked.js', 'common.cjs'].map((name) => import('./' + name)));
    console.log(run(${WHERE}), ...makers.reverse().map(({ make }) => run(make())));
    const settings = { sides: 4 };
    console.log(run(has), run((shape) => shape.area() + settings.sides, new Shape()));
    try { run((own) => own, new EventEmitter()); } catch {}
    console.log(count('Debugger.enable'));`;
  for (const flags of [[], ['--import', './preload.js']]) {
    const lines = await outputOf(source, { files, flags });
    assert.deepEqual(lines, ['main.js common.cjs marked.js twin.js first.js', 'false 10', '0']);
  }
});

test('one visit takes the place of a search for each of many files', async () => {
  const names = Array.from({ length: 100 }, (_, i) => `part${i}.js`);
  const files = Object.fromEntries(names.map((name) => [name, `export const make = () => ${WHERE};`]));
  const source = `
    import { count } from './spy.js';
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const parts = await Promise.all(${JSON.stringify(names)}.map((name) => import('./' + name)));
    console.log(parts.map(({ make }) => pool.submit(make()).result()).join());
    console.log(count('Debugger.enable'));`;
  assert.deepEqual(await outputOf(source, { files }), [names.join(), '1']);
});

const STEADY = 'const n = 1; exports.task = () => () => n; exports.raise = () => 0;';
const CHANGING = 'let   n = 1; exports.task = () => () => n; exports.raise = () => ++n;';
const swap = `(text) => String(text).replace(${JSON.stringify(STEADY)}, ${JSON.stringify(CHANGING)})`;

for (const [cause, onDisk, load] of [
  ['it was edited since', CHANGING, `require('./file.cjs'); writeFileSync('file.cjs', ${JSON.stringify(STEADY)});`],
  [
    'a transpiler changed it',
    STEADY,
    `const { _compile } = Module.prototype;
    Module.prototype._compile = function (text, ...rest) { return _compile.call(this, (${swap})(text), ...rest); };`,
  ],
  ["a loader's hook changed it", STEADY, `Module.register('./hooks.js', import.meta.url);`],
]) {
  test(`a file is not taken from disk if ${cause}`, async () => {
    const isModule = load.includes('register');
    const name = isModule ? 'file.js' : 'file.cjs';
    const files = {
      [name]: isModule ? `const exports = {}; export default exports;\n${onDisk}` : onDisk,
      'hooks.js': `export async function load(url, context, next) {
        const loaded = await next(url, context);
        return url.endsWith('/file.js') ? { ...loaded, source: (${swap})(loaded.source) } : loaded;
      }`,
    };
    const source = `
      import { writeFileSync } from 'node:fs';
      import Module from 'node:module';
      import { ThreadPoolExecutor } from 'treadle';
      const require = Module.createRequire(import.meta.url);
      ${load}
      const { task, raise } = (await import('./${name}')).default;
      const [pool, read] = [new ThreadPoolExecutor({ maxWorkers: 1 }), task()];
      for (let i = 0; i < 10; i++) pool.submit(read).result();
      raise();
      console.log(pool.submit(read).result());`;
    assert.deepEqual(await outputOf(source, { files, flags: ['--no-deprecation'] }), ['2']);
  });
}

test('a frequent function is not taken for its twin in a file that is loaded later', async () => {
  const task = '() => new Map().size';
  const files = {
    'other.js': 'export default 1;',
    'other.cjs': 'module.exports = 1;',
    'twin.cjs': `class Map { size = 7 }\nmodule.exports = () => ${task};`,
  };
  const source = `
    import { createRequire } from 'node:module';
    import { ThreadPoolExecutor } from 'treadle';
    const require = createRequire(import.meta.url);
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const send = () => Math.max(...Array.from({ length: 30 }, () => pool.submit(${task}).result()));
    send();
    await import('./other.js');
    require('./other.cjs');
    console.log(send(), pool.submit(require('./twin.cjs')()).result());`;
  assert.deepEqual(await outputOf(source, { files }), ['0 7']);
});

const BRANCHY = `
  import { spawn } from 'treadle';
  function pick(x) { if (x) { return 'taken'; } else { return 'never'; } }
  const k = 1;
  pick(true);
  spawn(() => k).join();
  spawn(eval('() => k')).join();
  pick(true);`;

function assertCounted({ functions }) {
  const { isBlockCoverage, ranges } = functions.find(({ functionName }) => functionName === 'pick');
  assert.deepEqual([isBlockCoverage, ranges[0].count], [true, 2]);
  const missed = ranges
    .filter(({ count }) => count === 0)
    .map((range) => BRANCHY.slice(range.startOffset, range.endOffset));
  assert.match(missed.join(), /never/);
}

test('NODE_V8_COVERAGE keeps its counts of blocks', async (t) => {
  const folder = makeProject({ 'main.js': BRANCHY });
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  const reports = join(folder, 'coverage');
  await runCommand(process.execPath, ['main.js'], { cwd: folder, env: { NODE_V8_COVERAGE: reports } });
  const ofMain = readdirSync(reports).find((name) => name.endsWith('-0.json'));
  assertCounted(JSON.parse(readFileSync(join(reports, ofMain))).result.find(({ url }) => url.endsWith('/main.js')));
});

test('coverage that a session asked for keeps its counts of blocks, and the next visit after it ends the debugger', async () => {
  const source = `
    import { isDebuggerOn } from './spy.js';
    import { Session } from 'node:inspector/promises';
    import { spawn } from 'treadle';
    const session = new Session();
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
    await import('./branchy.js');
    const { result } = await session.post('Profiler.takePreciseCoverage');
    console.log(JSON.stringify(result.find(({ url }) => url.endsWith('branchy.js'))));
    await session.post('Profiler.stopPreciseCoverage');
    spawn((await import('./late.js')).default).join();
    console.log(isDebuggerOn());`;
  const [report, isOn] = await outputOf(source, {
    files: { 'branchy.js': BRANCHY, 'late.js': 'export default eval("() => 1");' },
  });
  assertCounted(JSON.parse(report));
  assert.equal(isOn, 'false');
});

test('an attached debugger keeps its breakpoints and pauses', async () => {
  const source = `
    import { Session } from 'node:inspector';
    import { spawn } from 'treadle';
    const marked = () => {
      return 1;
    };
    const session = new Session();
    session.connect();
    let pauses = 0;
    session.on('Debugger.paused', () => (pauses++, session.post('Debugger.resume')));
    session.post('Debugger.enable');
    session.post('Debugger.setBreakpointByUrl', { url: import.meta.url, lineNumber: 4 });
    const k = 2;
    spawn(() => k).join();
    spawn(eval('() => k')).join();
    marked();
    debugger;
    console.log(pauses);`;
  assert.deepEqual(await outputOf(source), ['2']);
});
