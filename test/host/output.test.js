// The standard streams: slow and closed pipes, input, and terminals.
import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { makeProject, runCommand, runProgram, test } from '../support/harness.js';

const IMPORTS = "import { Event, Queue, sleepAsync, spawn, ThreadPoolExecutor } from 'treadle';\n";
const print = (from, to, method = 'log') =>
  `for (let i = ${from}; i < ${to}; i++) console.${method}(String(i).padEnd(9999, '.'));`;
const numbersIn = (text) => text.split('\n').map((line) => (line.length === 9999 ? parseInt(line) : line));
const upTo = (count) => [...Array(count).keys(), ''];

/** Reads none of stdout until something comes on stderr. */
function readLate({ stdout, stderr }) {
  stdout.pause();
  stderr.once('data', () => stdout.resume());
}

async function inShell(command, source) {
  const cwd = makeProject({ 'main.js': IMPORTS + source });
  try {
    return await runCommand('sh', ['-c', command], { cwd, env: { NODE: process.execPath } });
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

const POSIX = { skip: process.platform === 'win32' && 'It needs a POSIX shell' };
const ASYNC_PIPES = { skip: process.platform === 'win32' && 'On Windows, Node.js itself blocks at a full pipe' };

test(
  "a pipe that nobody reads leaves the main thread's event loop free, and asks it to wait for drain",
  async () => {
    const { stdout, stderr } = await runProgram(
      `${IMPORTS}spawn(() => {}).join(); ${print(0, 100)}
     setImmediate(() => console.error(process.stdout.writableNeedDrain));
     process.stdout.once('drain', () => console.error('drained'));`,
      { onSpawn: readLate },
    );
    assert.deepEqual([numbersIn(stdout), stderr], [upTo(100), 'true\ndrained\n']);
  },
  ASYNC_PIPES,
);

test(
  'output behind a full pipe keeps its order while the main thread blocks, and survives process.exit()',
  async () => {
    const { stdout } = await runProgram(
      `${IMPORTS}spawn(() => {}).join(); ${print(0, 100)}
     spawn(() => { console.error('go'); ${print(100, 150)} }).join(); ${print(150, 250)} process.exit();`,
      { onSpawn: readLate },
    );
    assert.deepEqual(numbersIn(stdout), upTo(250));
  },
  ASYNC_PIPES,
);

test(
  'a thread does not overtake what the main thread wrote before the first thread',
  async () => {
    const { stdout } = await runProgram(
      `${IMPORTS}${print(0, 100)} spawn(() => { ${print(100, 110)} }).join(); ${print(110, 120)} console.error('go');`,
      { onSpawn: readLate },
    );
    assert.deepEqual(numbersIn(stdout), upTo(120));
  },
  ASYNC_PIPES,
);

test(
  'stdout and stderr in one pipe keep their common order',
  async () => {
    const source = `spawn(() => {}).join(); ${print(0, 50)} ${print(50, 100, 'error')}
      spawn(() => { ${print(100, 120)} ${print(120, 140, 'error')} }).join(); ${print(140, 160)}`;
    assert.deepEqual(numbersIn((await inShell('"$NODE" main.js 2>&1 | cat', source)).stdout), upTo(160));
  },
  POSIX,
);

const closeEarly = ({ stdout }) => stdout.once('data', () => stdout.destroy());
const FOR_EVER = 'spawn(() => { for (;;) console.log(1); })';
const PRINTERS = {
  'a thread, while the main thread is idle': `${FOR_EVER};`,
  'a thread, while the main thread blocks': `${FOR_EVER}; new Queue().get();`,
  'a task that pipes': `import { Readable } from 'node:stream';
    new ThreadPoolExecutor().submit(() => void Readable.from((function* () { for (;;) yield '1'; })()).pipe(process.stdout));
    await sleepAsync(Infinity);`,
  'the main thread': "spawn(() => {}).join(); setInterval(() => process.stdout.write('1'.repeat(1e6)), 1);",
};
for (const [name, source] of Object.entries(PRINTERS)) {
  test(`a closed pipe ends the endless output of ${name}`, async () => {
    const { stderr, code } = await runProgram(IMPORTS + source, { onSpawn: closeEarly });
    assert.deepEqual([/EPIPE/.test(stderr), code], [true, 1], stderr);
  });
}

test('a listener for the closed pipe hears of it, in the main thread or in the thread that wrote', async () => {
  const sources = [
    `process.stdout.on('error', ({ code }) => (console.error(code), process.exit())); ${FOR_EVER}.join();`,
    `spawn(() => {
       const timer = setInterval(() => console.log(1), 1);
       process.stdout.on('error', ({ code }) => (console.error(code), clearInterval(timer)));
     });`,
  ];
  for (const source of sources) {
    const { stderr, code } = await runProgram(IMPORTS + source, { onSpawn: closeEarly });
    assert.deepEqual([stderr, code], ['EPIPE\n', 0]);
  }
});

const READ_ALL = "async () => { let text = ''; for await (const chunk of process.stdin) text += chunk; return text; }";

test('a thread and a task can read standard input', async () => {
  for (const call of [`spawn(${READ_ALL})`, `new ThreadPoolExecutor().submit(${READ_ALL})`]) {
    const onSpawn = ({ stdin }) => stdin.end('a\nb');
    assert.equal((await runProgram(`${IMPORTS}console.log(${call}.result());`, { onSpawn })).stdout, 'a\nb\n');
  }
});

test('a thread that has read one line of an open input ends, and one that reads nothing takes nothing', async () => {
  const { stdout, code } = await runProgram(
    `${IMPORTS}import { once } from 'node:events'; import { createInterface } from 'node:readline';
     spawn(() => void process.stdin).join();
     console.log(spawn(async () => {
       const lines = createInterface({ input: process.stdin });
       return (await once(lines, 'line').finally(() => lines.close()))[0];
     }).result());`,
    { onSpawn: ({ stdin }) => stdin.write('first\n') },
  );
  assert.deepEqual([stdout, code], ['first\n', 0]);
});

test(
  'standard input may be a file',
  async () => {
    const { stdout } = await inShell('"$NODE" main.js < main.js', `console.log(spawn(${READ_ALL}).result());`);
    assert.ok(stdout.startsWith(IMPORTS), stdout);
  },
  POSIX,
);

test(
  "a terminal's streams have their usual members in a thread",
  async () => {
    const source = `const use = () => {
        const { stdout } = process;
        stdout.cursorTo(1, 2), stdout.moveCursor(1, 0), stdout.clearLine(0), stdout.clearScreenDown();
        console.log(JSON.stringify([process.stdin.isTTY, stdout.getWindowSize(), stdout.getColorDepth(), stdout.hasColors(2, {})]));
      };
      use(); spawn(use).join();`;
    const { stdout } = await inShell(`script -qec 'stty cols 91 rows 17; "$NODE" main.js' /dev/null`, source);
    const [main, thread] = stdout.split('\r\n');
    assert.match(main, /\[true,\[91,17\]/);
    assert.equal(thread, main);
  },
  { skip: (process.platform !== 'linux' || !existsSync('/usr/bin/script')) && "It needs util-linux's script" },
);
