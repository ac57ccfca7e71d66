// npm run soak -- [--seconds 1800] [--rate 40 requests a second] [--plant heap|resident|objects|descriptors|threads]
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { parseArgs } from 'node:util';
import { Load, unlessHung } from './client.js';
import { FIGURES, findGrowth, LEAST_ROUNDS } from './growth.js';
import { UNREAD } from './routes.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '1800' },
    rate: { type: 'string', default: '40' },
    plant: { type: 'string', multiple: true, default: [] },
  },
});
const [seconds, rate] = [Number(values.seconds), Number(values.rate)];
assert.ok(seconds >= 0 && rate > 0, '--seconds and --rate take numbers');
const roundCount = Math.max(LEAST_ROUNDS, Math.ceil(seconds / 30));
/** An idle worker collects its garbage after a second, and one that is kept for reuse exits after five. */
const [REST, LONG_REST] = [1500, 12_000];
const COLUMNS = {
  seconds: 'seconds',
  requests: 'requests',
  ...Object.fromEntries(Object.entries(FIGURES).map(([key, { title }]) => [key, title])),
  delay: 'loop p99 ms',
  worstDelay: 'loop max ms',
  processor: 'CPU s',
};

const server = fork(join(import.meta.dirname, 'server.js'), values.plant, {
  // The tasks are tiny on purpose, so that warning would be right.
  execArgv: ['--expose-gc', '--disable-warning=TREADLE_SLOW'],
  stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
});
process.on('exit', () => server.kill('SIGKILL'));
const errors = createInterface({ input: server.stderr });
const ended = Promise.all([once(server, 'exit'), once(errors, 'close')]);
let [unread, surprises] = [0, 0];
errors.on('line', (line) => {
  if (line.includes(UNREAD)) unread++;
  else if (!line.endsWith('nobody read the error:')) (surprises++, console.error(line));
});

async function reply() {
  const died = ended.then(([[code, signal]]) => assert.fail(`The server ended with ${signal ?? code}`));
  return (await unlessHung('The server', Promise.race([once(server, 'message'), died])))[0];
}

function ask(message) {
  server.send(message);
  return reply();
}

function print(row) {
  const cell = ([key, title]) => String(Math.round(row[key])).padStart(title.length);
  console.log(Object.entries(COLUMNS).map(cell).join('  '));
}

const load = new Load((await reply()).port, rate);
const rounds = [];
console.log(`${roundCount} rounds, ${seconds} s of load at up to ${rate} requests a second`);
console.log(Object.values(COLUMNS).join('  '));
const measure = async (rest) => {
  const figures = await ask({ command: 'measure', rest });
  print({ ...figures, seconds: performance.now() / 1000, requests: load.sent });
  return figures;
};
while (rounds.length < roundCount) {
  await ask({ command: 'begin' });
  await load.run(seconds / roundCount);
  rounds.push(await measure(REST));
}

// On a busy machine the threads may not have collected in time. A leak outlasts any rest.
const growth = findGrowth(rounds).length === 0 ? [] : findGrowth(rounds, await measure(LONG_REST));
server.disconnect();
const [[code]] = await unlessHung("The server's exit", ended);
const { events } = rounds.at(-1);
console.log(load.counts, events);
const kinds = ['value', 'error', 'timeout', 'cancelled', 'start', 'die', 'maxTasksPerWorker', 'maxHeapMbPerWorker'];
assert.deepEqual(
  kinds.filter((kind) => !events[kind]),
  [],
  'Each of these events must have been published',
);
for (const sentence of growth) console.error(sentence);
assert.deepEqual(
  { growth: growth.length, surprises, unread, code },
  { growth: 0, surprises: 0, unread: load.counts.unread, code: 1 },
  'Nothing may grow, and stderr and the exit code must show the unread failures and no more',
);
console.log(`No wrong answer, no hang and no growth in ${load.sent} requests`);
