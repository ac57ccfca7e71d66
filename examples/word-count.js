// Counts the words in a folder: npm start [-- folder]
import { availableParallelism } from 'node:os';
import { ThreadPoolExecutor } from 'treadle';
import { addCounts, countFile, countLargeFile, countWords, filesToCount, NOTHING, reportSkipped } from './words.js';

const { small, large } = filesToCount(process.argv[2]);
const show = (line) => process.stdout.isTTY && process.stdout.write(`\r\x1b[K${line}`);
const onProgress = ({ completed, total }) => show(total ? `${completed} of ${total} files` : `${completed} lines`);
const since = (time) => `${Math.round(performance.now() - time)} ms`;

let began = performance.now();
const pool = new ThreadPoolExecutor();
let total = await pool.mapReduce(countFile, addCounts, small, { initial: NOTHING, onProgress });
// The workers share out the lines of a large file, and each reads its own.
const sumOnPool = (lines) => pool.mapReduce(countWords, (a, b) => a + b, lines, { onProgress });
for (const file of large) total = addCounts(total, await countLargeFile(file, sumOnPool));
show('');
console.log(`${availableParallelism()} threads: ${total.words} words in ${total.files} files, ${since(began)}`);

function sumHere(lines) {
  let words = 0;
  for (const line of lines) words += countWords(line);
  return words;
}

began = performance.now();
let serial = small.map(countFile).reduce(addCounts, NOTHING);
for (const file of large) serial = addCounts(serial, await countLargeFile(file, sumHere));
console.log(`Serial:    ${serial.words} words, ${since(began)}`);
console.log(serial.words === total.words ? 'The counts agree.' : 'The counts differ!');
if (serial.words !== total.words) process.exitCode = 1;
reportSkipped(total);
