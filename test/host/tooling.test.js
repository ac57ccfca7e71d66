// What works with a plain Worker, or with no thread at all, under Node's flags and the usual tools.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { makeProject, runCommand, runProgram, test } from '../support/harness.js';

const IMPORTS = "import { Event, imported, spawn, ThreadPoolExecutor } from 'treadle';\n";
const run = (source, options) => runProgram(IMPORTS + source, options);

async function assertPrints(expected, source, options) {
  const { stdout, stderr, code } = await run(source, options);
  assert.deepEqual({ stdout, stderr, code }, { stdout: expected, stderr: '', code: 0 });
}

test('output does not pass through a replaced fs.writeSync, and is counted', async () => {
  await assertPrints(
    'main\nthread\n0 5\n',
    `import fs from 'node:fs';
    spawn(() => 1).join();
    const real = fs.writeSync;
    let calls = 0;
    fs.writeSync = () => void calls++;
    console.log('main');
    fs.writeSync = real;
    spawn(() => { process.getBuiltinModule('fs').writeSync = () => 0; console.log('thread'); }).join();
    console.log(calls, process.stdout.bytesWritten);`,
  );
});

test('a wrapper of fs.writeSync that a preload has installed, and that logs, sees no output', async () => {
  const wrap = `const fs = require('fs'), real = fs.writeSync;
    fs.writeSync = (...args) => (console.log('write'), real(...args));`;
  await assertPrints('thread\nmain\n', "spawn(() => console.log('thread')).join(); console.log('main');", {
    flags: ['-r', './wrap.cjs'],
    files: { 'wrap.cjs': wrap },
  });
});

test('console.log to a reader that has gone ends quietly, as it does without threads', async () => {
  const { stderr, code } = await run(
    `spawn(() => 1).join();
    console.log(1);
    process.stdin.on('end', () => [2, 3, 4].forEach((n) => console.log(n))).resume();`,
    { onSpawn: ({ stdout, stdin }) => stdout.once('data', () => stdout.destroy().on('close', () => stdin.end())) },
  );
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
});

/** As JavaScript with a source map, in which every line has moved. */
function compiled(name, source) {
  const options = { loader: 'ts', sourcemap: 'inline', sourcefile: name, banner: '\n\n\n' };
  return transformSync(source, options).code;
}

test('a thread loads a source map once, however many functions of the file it gets', async () => {
  const steps = Array.from({ length: 30 }, (_, i) => `function step${i}() { return step${i + 1}(); }`);
  const source = `function step30() { return new Error().stack; }
    ${IMPORTS} // ${'x'.repeat(3e6)}
    ${steps.join('\n')}
    const [stack, bytes] = spawn(() => [step0(), (gc(), process.memoryUsage().heapUsed)]).result();
    console.log(/main.ts:1:/.test(stack), bytes < 50e6 || bytes);`;
  const { stdout, stderr } = await runProgram(compiled('main.ts', source), {
    flags: ['--enable-source-maps', '--expose-gc'],
  });
  assert.equal(stdout + stderr, 'true true\n');
});

test('source maps that the entry file turns on reach closures, imported modules and threads of threads', async () => {
  const source = `function closure() { return new Error().stack; }
    ${IMPORTS}
    spawn(() => 1).join();
    process.setSourceMapsEnabled(true);
    const pool = new ThreadPoolExecutor();
    const stacks = [
      pool.submit(imported(new URL('./task.js', import.meta.url))).result(),
      pool.submit(closure).result(),
      pool.submit(() => spawn(closure).result()).result(),
    ];
    console.log(stacks.map((stack) => /\\w+\\.\\w+:\\d+/.exec(stack)[0]).join());`;
  const files = { 'task.js': compiled('task.ts', 'export default () => new Error().stack') };
  const { stdout, stderr } = await runProgram(compiled('main.ts', source), { files });
  assert.equal(stdout + stderr, 'task.ts:1,main.ts:1,main.ts:1\n');
});

for (const read of ['await future', 'future.result()', 'future.done || future.exception({}), await future']) {
  test(`an uncaught error opens with the task's message, and shows its reader: ${read}`, async () => {
    const { stderr, code } = await run(
      `function parse() { throw new RangeError('bad file'); }
      async function handle() {
        const future = new ThreadPoolExecutor().submit(parse);
        ${read};
      }
      await handle();`,
    );
    assert.equal(code, 1);
    assert.match(
      stderr.trim(),
      /^RangeError: bad file\n +at parse .*main.js:2:[^]*read by ---\n +at .*handle .*main.js:5:/,
    );
  });
}

test("an uncaught error of the library's own opens with its message", async () => {
  const { stderr } = await run('new ThreadPoolExecutor({ maxWorkers: 0 });');
  assert.match(stderr.trim(), /^RangeError: maxWorkers must be/);
});

const tracer = (flush) => `import { writeSync } from 'node:fs';
  import { setTimeout } from 'node:timers/promises';
  const batch = [];
  globalThis.record = (name) => void batch.push(name + '\\n');
  const flush = () => setTimeout(20).then(() => writeSync(1, batch.splice(0).join('')));
  process.once('beforeExit', ${flush});`;

for (const [how, flush] of Object.entries({ returns: 'flush', drops: '() => void flush()' })) {
  test(`a preload's beforeExit listener that ${how} its promise flushes for every thread and task`, async () => {
    const { stdout, stderr, code } = await run(
      `for (const name of ['a', 'b']) spawn(() => record(name)).join();
      spawn(() => { record('c'); throw new Error('failed'); }).exception();
      const recycling = new ThreadPoolExecutor({ maxWorkers: 1, maxTasksPerWorker: 1 });
      for (const name of ['d', 'e']) await recycling.submit(() => record(name));
      await new ThreadPoolExecutor().submit(() => record('f'));
      spawn(() => record('g'));
      record('h');`,
      { flags: ['--import', './tracer.js'], files: { 'tracer.js': tracer(flush) } },
    );
    assert.deepEqual([stdout.split('\n').sort().join(''), code], ['abcdefgh', 0], stderr);
  });
}

test("a preload flushes in a pool's worker whose loop never empties", async () => {
  await assertPrints(
    'task\n',
    "await new ThreadPoolExecutor().submit(() => { setInterval(() => {}, 5); record('task'); });",
    { flags: ['--import', './tracer.js'], files: { 'tracer.js': tracer('flush') } },
  );
});

test('the process ends after stackTrace(), though a preload has opened the inspector in every worker', async () => {
  const { stdout, code } = await run(
    `const [ready, done] = [new Event(), new Event()];
    const bystander = spawn(() => done.wait());
    const thread = spawn(function waits() { ready.set(); done.wait(); });
    await ready.waitAsync();
    console.log(/waits/.test(thread.stackTrace()));
    done.set();`,
    {
      flags: ['-r', './monitor.cjs'],
      files: { 'monitor.cjs': "require('inspector').open(0, '127.0.0.1')" },
    },
  );
  assert.deepEqual({ stdout, code }, { stdout: 'true\n', code: 0 });
});

test('--cpu-prof and --heap-prof write a profile for each worker, also beside a named one', async (t) => {
  const folder = makeProject({
    'main.js': `${IMPORTS}
      function crunch() {
        globalThis.kept = [];
        for (const end = Date.now() + 200; Date.now() < end || kept.length < 20; ) {
          if (kept.length < 200) kept.push(new Array(20_000).fill(0));
        }
      }
      await new ThreadPoolExecutor().submit(crunch);
      spawn(crunch).join();`,
  });
  t.after(() => rmSync(folder, { recursive: true }));
  const flags = ['--cpu-prof', '--cpu-prof-name', 'main.cpuprofile', '--heap-prof'];
  const { stderr } = await runCommand(process.execPath, [...flags, 'main.js'], { cwd: folder });
  assert.equal(stderr, '');
  const hasCrunch = (name) => readFileSync(join(folder, name), 'utf8').includes('"crunch"');
  const kinds = readdirSync(folder).flatMap((name) => (hasCrunch(name) ? name.split('.').at(-1) : []));
  assert.deepEqual(kinds.sort(), ['cpuprofile', 'cpuprofile', 'heapprofile', 'heapprofile']);
  assert.ok(existsSync(join(folder, 'main.cpuprofile')));
});

const [major, minor] = process.versions.node.split('.').map(Number);

test(
  'the options of node.config.json reach threads',
  async () => {
    const nodeOptions = { import: ['./preload.js'], 'max-http-header-size': 1234 };
    for (const flag of ['--experimental-default-config-file', '--experimental-config-file=node.config.json']) {
      await assertPrints(
        'preloaded 1234\n',
        "console.log(...spawn(() => [globalThis.mark, process.getBuiltinModule('http').maxHeaderSize]).result());",
        {
          flags: ['--no-warnings', flag],
          files: { 'node.config.json': JSON.stringify({ nodeOptions }), 'preload.js': "globalThis.mark = 'preloaded'" },
        },
      );
    }
  },
  { skip: (major < 22 || (major === 22 && minor < 16)) && 'this Node.js reads no such file' },
);

test('the watcher of --watch is told of the files that only a thread loads', async () => {
  const reports = [];
  // The test takes the watcher's place, since a real one does not say when it has begun to watch a file.
  await run("spawn(imported(new URL('./task.js', import.meta.url))).join();", {
    files: { 'task.js': "import './helper.cjs'; export default () => {};", 'helper.cjs': '' },
    env: { WATCH_REPORT_DEPENDENCIES: '1' },
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
    onSpawn: (child) => child.on('message', (report) => reports.push(report)),
  });
  const files = reports.flatMap((report) => report['watch:import'] ?? report['watch:require']);
  for (const name of ['task.js', 'helper.cjs'])
    assert.ok(
      files.some((file) => file?.endsWith(name)),
      name,
    );
});

test("a thread's listener for a signal gets a warning, unless it is a package's or the main thread has it too", async () => {
  const { stderr } = await run(
    `import './both.js';
    spawn(() => void process.on('SIGTERM', () => {})).join();
    spawn(async () => {
      await import('./both.js');
      await import('./only.js');
      (await import('cleanup')).listen();
    }).join();`,
    {
      files: {
        'both.js': "process.on('SIGINT', () => {});",
        'only.js': "process.once('SIGHUP', () => {});",
        'node_modules/cleanup/index.js': "exports.listen = () => process.on('SIGTERM', () => {});",
      },
    },
  );
  const warnings = [...stderr.matchAll(/TREADLE_SIGNAL\] .*?(\w+\.js:\d+): this listener for (\w+)/g)];
  assert.deepEqual(
    warnings.map(([, place, signal]) => `${place} ${signal}`),
    ['main.js:3 SIGTERM', 'only.js:1 SIGHUP'],
    stderr,
  );
});

test("a task can use a single executable's require", async () => {
  // To build one takes a Node.js that is one file. This takes that function from the source of the Node.js at hand.
  await assertPrints(
    'b\n',
    `import { compileFunction } from 'node:vm';
    const texts = Object.values(process.binding('natives')).filter((text) => typeof text === 'string');
    const [source] = texts.flatMap((text) => /^function embedderRequire[^]*?^}/m.exec(text) ?? []);
    const require = compileFunction('return ' + source, [], { filename: 'node:internal/main/embedding' })();
    console.log(spawn(() => require('node:path').basename('/a/b')).result());`,
    { flags: ['--no-deprecation'] },
  );
});
