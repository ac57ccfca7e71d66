// Counts the words in a folder: npm start [-- folder]
import { availableParallelism } from 'node:os';
import { Lock, Queue, sharedArray, spawn } from 'treadle';
import { countWords, filesToCount } from './words.js';

const files = filesToCount(process.argv[2]);
const paths = new Queue(64);
const lock = new Lock();
const totals = sharedArray(Float64Array, 2); // files, words

let began = performance.now();
const lap = () => `${Math.round(performance.now() - began)} ms`;
const show = (line) => process.stdout.isTTY && process.stdout.write(`\r\x1b[K${line}`);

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
  while (!consumer.join({ timeout: 100 })) show(`${totals[0]} of ${files.length} files`);
}
show('');
console.log(`${consumers.length} threads: ${totals[1]} words in ${totals[0]} files, ${lap()}`);

began = performance.now();
const serial = files.reduce((sum, path) => sum + countWords(path, { quiet: true }), 0);
console.log(`Serial:    ${serial} words, ${lap()}`);
console.log(serial === totals[1] ? 'The counts agree.' : 'The counts differ!');
if (serial !== totals[1]) process.exitCode = 1;
