import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { makeProject, runProgram, test } from '../support/harness.js';

const ROWS = 10_000_000;
const BATCH = 10_000;

function* batches(line) {
  for (let from = 0; from < ROWS; from += BATCH) yield Array.from({ length: BATCH }, (_, i) => line(from + i)).join('');
}

async function digestOf(parts) {
  const hash = createHash('sha1');
  for await (const part of parts) hash.update(part);
  return hash.digest('hex');
}

const PROGRAM = `import { createReadStream, createWriteStream } from 'node:fs';
  import { createInterface } from 'node:readline';
  import { pipeline } from 'node:stream/promises';
  import { ThreadPoolExecutor } from 'treadle';
  const [from, to] = process.argv.slice(2);
  function price(row) {
    const [id, count, cents] = row.split(',');
    return id + ',' + count * cents + '\\n';
  }
  const peakSoFar = () => process.resourceUsage().maxRSS / 1024;
  let early;
  const onProgress = ({ completed }) => completed >= ${ROWS / 5} && (early ??= peakSoFar());
  const rows = createInterface({ input: createReadStream(from) });
  await pipeline(new ThreadPoolExecutor({ maxWorkers: 2 }).map(price, rows, { onProgress }), createWriteStream(to));
  console.log(JSON.stringify([early, peakSoFar()]));`;

test(
  'a CSV of ten million rows goes from a file through map to a file in flat memory',
  async (t) => {
    const folder = makeProject({});
    t.after(() => rmSync(folder, { recursive: true }));
    const [from, to] = [join(folder, 'orders.csv'), join(folder, 'totals.csv')];
    const orders = batches((i) => `${i},${i % 7},${i % 1000}\n`);
    await pipeline(orders, createWriteStream(from));
    const options = { args: [from, to], flags: ['--max-semi-space-size=4'], timeout: 270_000 };
    const { stdout, stderr, code } = await runProgram(PROGRAM, options);
    assert.deepEqual([stderr, code], ['', 0]);
    const [early, late] = JSON.parse(stdout).map(Math.round);
    t.diagnostic(`The peak is ${early} MB after a fifth of the rows, and ${late} MB after all`);
    assert.ok(early > 0 && late - early < 40);
    const totals = batches((i) => `${i},${(i % 7) * (i % 1000)}\n`);
    assert.equal(await digestOf(createReadStream(to)), await digestOf(totals));
  },
  { timeout: 290_000 },
);
