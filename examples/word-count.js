// Counts the words in a folder: npm start [-- folder]
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { Lock, Queue, sharedArray, spawn } from 'treadle';

function* filesIn(folder) {
  for (const entry of attempt(() => readdirSync(folder, { withFileTypes: true }), folder) ?? []) {
    if (entry.isDirectory()) yield* filesIn(join(folder, entry.name));
    else if (entry.isFile()) yield join(folder, entry.name);
  }
}

function attempt(read, path, report = console.error) {
  try {
    return read();
  } catch (error) {
    report(`Skipped ${path}: ${error.code}`);
  }
}

function countWords(path, report) {
  const count = () => {
    const bytes = readFileSync(path);
    const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
    if (encoding === 'utf-8' && bytes.subarray(0, 1024).includes(0)) return 0; // not text
    const text = new TextDecoder(encoding).decode(bytes);
    let words = 0;
    // A byte that is not UTF-8 is most likely a letter of an older encoding.
    for (const word = /[\p{L}\p{M}\p{N}\ufffd]+/gu; word.test(text);) words++;
    return words;
  };
  return attempt(count, path, report) ?? 0;
}

const given = process.argv[2];
const folder = given ? resolve(process.env.INIT_CWD ?? '.', given) : join(import.meta.dirname, '../node_modules');
if (
  !attempt(
    () => readdirSync(folder),
    folder,
    () => {},
  )
) {
  console.error(`${folder} is not a folder that can be read. Usage: npm start [-- folder]`);
  process.exit(2);
}
const files = [...filesIn(folder)];

let began = performance.now();
const paths = new Queue(64);
const lock = new Lock();
const totals = sharedArray(Float64Array, 2); // files, words

const consumers = Array.from({ length: availableParallelism() }, () =>
  spawn(() => {
    for (const path of paths) {
      const words = countWords(path);
      lock.with(() => totals.set([totals[0] + 1, totals[1] + words]));
    }
  }),
);
spawn(() => {
  for (const path of files) paths.put(path);
  paths.shutdown();
});

for (const consumer of consumers) {
  while (!consumer.join({ timeout: 100 })) {
    if (process.stdout.isTTY) process.stdout.write(`\r${totals[0]} of ${files.length} files`);
  }
}
if (process.stdout.isTTY) process.stdout.write('\r\x1b[K');
console.log(
  `${consumers.length} threads: ${totals[1]} words in ${totals[0]} files, ${Math.round(performance.now() - began)} ms`,
);

began = performance.now();
const serial = files.reduce((sum, path) => sum + countWords(path, () => {}), 0);
console.log(`Serial:    ${serial} words, ${Math.round(performance.now() - began)} ms`);
console.log(serial === totals[1] ? 'The counts agree.' : 'The counts differ!');
if (serial !== totals[1]) process.exitCode = 1;
