// A pipeline of three threads, which stops cleanly at its end, on a failure and on Ctrl-C.
// Usage: node examples/pipeline.js [number of passwords] [the one at which hashing fails]
import { scryptSync } from 'node:crypto';
import { checkCancelled, Queue, scopeAsync } from 'treadle';

const [count, failAt] = [Number(process.argv[2] ?? 100), Number(process.argv[3])];

function read(passwords) {
  for (let n = 1; n <= count; n++) passwords.put({ n, text: `password ${n}` });
  passwords.shutdown();
}

function hash(passwords, hashes) {
  for (const { n, text } of passwords) {
    // A get that finds an item does not wait, so it would not notice a request to stop.
    checkCancelled();
    if (n === failAt) throw new RangeError(`password ${n} is bad`);
    hashes.put(scryptSync(text, 'salt', 16, { N: 4096 }).toString('hex'));
  }
  hashes.shutdown();
}

function write(hashes) {
  let written = 0;
  try {
    for (const line of hashes) {
      if (written === 0) console.log(`The first hash is ${line}`);
      written++;
    }
  } finally {
    console.log(`Closed the output after ${written} hashes`);
  }
}

// Node.js hears of Ctrl-C only while the event loop turns, so the main thread uses the async form.
const interrupt = new AbortController();
process.once('SIGINT', () => interrupt.abort());

const [passwords, hashes] = [new Queue(8), new Queue(8)];
const startStages = ({ spawn }) => {
  spawn(write, hashes);
  spawn(hash, passwords, hashes);
  spawn(read, passwords);
};

try {
  await scopeAsync(startStages, { signal: interrupt.signal });
  console.log('Done');
} catch (error) {
  const hasFailed = error instanceof AggregateError;
  console.log(hasFailed ? `Failed: ${error.cause.message}` : 'Interrupted');
  process.exitCode = hasFailed ? 1 : 130;
}
