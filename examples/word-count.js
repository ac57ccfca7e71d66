// Counts the words in a folder: npm start [-- folder]
import { availableParallelism } from 'node:os';
import { ThreadPoolExecutor } from 'treadle';
import { addCounts, countFile, filesToCount, NOTHING, reportSkipped } from './words.js';

const files = filesToCount(process.argv[2]);
const show = (line) => process.stdout.isTTY && process.stdout.write(`\r\x1b[K${line}`);
const onProgress = ({ completed, total }) => show(`${completed} of ${total} files`);
const since = (time) => `${Math.round(performance.now() - time)} ms`;

let began = performance.now();
const pool = new ThreadPoolExecutor();
const total = await pool.mapReduce(countFile, addCounts, files, { initial: NOTHING, onProgress });
show('');
console.log(`${availableParallelism()} threads: ${total.words} words in ${total.files} files, ${since(began)}`);

began = performance.now();
const serial = files.map(countFile).reduce(addCounts, NOTHING);
console.log(`Serial:    ${serial.words} words, ${since(began)}`);
console.log(serial.words === total.words ? 'The counts agree.' : 'The counts differ!');
if (serial.words !== total.words) process.exitCode = 1;
reportSkipped(total.skipped);
