// Runs tests on Windows' node.exe under Wine: the files named as arguments, a few with --short, or else all of
// `npm test` that can run there. It needs Linux, Wine and micromamba.
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support/harness.js';
import { Wine } from './wine.js';

const SHORT = [
  'test/host/output.test.js',
  'test/host/reuse.test.js',
  'test/package/loading.test.js',
  'test/pool/executor.test.js',
  'test/send/program/modules/modules.test.js',
  'test/send/program/modules/vite-paths.test.js',
  'test/sync/lock.test.js',
];
const OTHER_SUITES = /^(long|toolchains|packages|bullmq)\b|node_modules/;
// These run esbuild or npm, and those that are installed are for Linux.
const NEEDS_LINUX_TOOLS = /^(explorer|core\/memory\/(counters|heap)|package\/manifest)\b/;
const TESTS_WITH_TSX = '(through|under) tsx|^a source map gives the line';
// Under Wine, fetch() cannot connect, with or without treadle.
const TESTS_WITH_FETCH = '^sample 1 of docs/recipes.md|aborts a pending fetch';

function chosenFiles(args) {
  if (args[0] === '--short') return SHORT;
  if (args.length > 0) return args;
  return readdirSync(join(ROOT, 'test'), { recursive: true })
    .filter((file) => file.endsWith('.test.js') && !OTHER_SUITES.test(file) && !NEEDS_LINUX_TOOLS.test(file))
    .map((file) => `test/${file}`)
    .sort();
}

function report(name, ok, output) {
  const counts = output.match(/\b(pass|fail|skipped) \d+$/gm) ?? [];
  console.log(`${ok ? 'ok' : 'FAILED'} ${name} ${counts.join(', ')}`);
  if (ok) return;
  console.log(output);
  process.exitCode = 1;
}

async function checkConsole(wine) {
  const check = async (name, args, interruptAt, isRight) => {
    const { code, output } = await wine.nodeInConsole(args, interruptAt);
    report(name, isRight(code, output.replace(/\s/g, '')), `It ended with ${code}:\n${output}`);
  };
  await check('text in a console', ['test/windows/console.js'], undefined, (code, text) => {
    return code === 0 && ['log', 'error', 'bytes', 'thrown'].every((way) => text.includes(`${way}:é€Ж`));
  });
  // A program that hangs is killed, and has no code.
  await check('Ctrl-C ends a blocked program', ['test/windows/ctrl-c.js'], 'ready', (code, text) => {
    return code !== null && /^ready(\^C)?$/.test(text);
  });
  await check('Ctrl-C reaches a listener', ['test/windows/ctrl-c.js', 'listening'], 'ready', (code, text) => {
    return code === 0 && text.includes('InterruptedError');
  });
}

async function runFiles(wine, files) {
  for (const file of files) {
    const { ok, output } = await wine.node([
      'scripts/test.js',
      `--test-skip-pattern=${TESTS_WITH_TSX}|${TESTS_WITH_FETCH}`,
      file,
    ]);
    report(file, ok, output);
  }
}

const wine = new Wine();
try {
  await wine.setUp();
  await checkConsole(wine);
  const files = chosenFiles(process.argv.slice(2)).values();
  await Promise.all(Array.from({ length: availableParallelism() }, () => runFiles(wine, files)));
} finally {
  await wine.close();
}
