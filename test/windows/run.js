// Runs tests on Windows' node.exe under Wine: the files named as arguments, a few with --short, or else all of
// `npm test` that can run there. It needs Linux, Wine and micromamba.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { ROOT } from '../support/harness.js';
import { Wine } from './wine.js';

const SHORT = [
  'test/package/loading.test.js',
  'test/send/modules/modules.test.js',
  'test/send/modules/vite-paths.test.js',
  'test/sync/lock.test.js',
];
// These need Redis, esbuild's native program and npm, and those that are installed are for Linux.
const LEFT_OUT = /^(long|toolchains|bullmq|explorer|package\/manifest)\b|node_modules/;

function chosenFiles(args) {
  if (args[0] === '--short') return SHORT;
  if (args.length > 0) return args;
  const files = readdirSync(join(ROOT, 'test'), { recursive: true }).sort();
  return files.filter((file) => file.endsWith('.test.js') && !LEFT_OUT.test(file)).map((file) => `test/${file}`);
}

function report(name, { ok, output }) {
  const counts = output.match(/\b(pass|fail|skipped) \d+$/gm) ?? [];
  console.log(`${ok ? 'ok' : 'FAILED'} ${name} ${counts.join(', ')}`);
  if (ok) return;
  console.log(output);
  process.exitCode = 1;
}

const wine = new Wine();
try {
  wine.setUp();
  const shown = wine.nodeInConsole('test/windows/console.js');
  const text = stripVTControlCharacters(shown.output).replace(/\s/g, '');
  const isLegible = ['log', 'error', 'bytes', 'thrown'].every((way) => text.includes(`${way}:é€Ж`));
  report('text in a console', { ...shown, ok: shown.ok && isLegible });
  for (const file of chosenFiles(process.argv.slice(2))) report(file, wine.node(['scripts/test.js', file]));
} finally {
  wine.close();
}
