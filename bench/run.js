// npm run bench -- [row ids] [--node22 <path of a Node.js 22 or later>] [--publish]
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, type } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { format, resolveConfig } from 'prettier';
import { chart, HEADER, loadTable, scaleTable, tableRow } from './report.js';
import { rows } from './row.js';

const CHARTED = [
  'marked',
  'acorn',
  'batches',
  'hash',
  'lines-readline',
  'table-first',
  'for-range-ms',
  'whole-process',
  'round-trip',
  'sporadic',
  'burst',
  'map-ms',
  'map-us',
  'object',
  'moved',
  'queue-numbers',
  'queue-objects',
  'contended-2',
  'warm-spawn',
];
/** Each with its size, and the size of its warm-up. */
const LOADS = [
  ['marked', 'READMEs with marked', 300, 50],
  ['acorn', 'Source files with acorn', 150, 50],
  ['batches', 'Batches of 1,000 rows', 100, 10],
  ['hash', 'Buffers of 1 MB, hashed', 64, 4],
  ['rows', 'Rows, put and got as one item', 20_000, 2000],
  ['trees', 'Syntax trees, put and got', 150, 50],
  ['lines', 'JSON lines of a file, summed', 200_000, 20_000],
  ['table', 'Rows into a `SharedTable`, grouped', 200_000, 20_000],
  ['closures', 'New closures', 1000, 200],
  ['burst', 'Burst of tasks', 10_000, 2000],
  ['map', '`map` of small tasks', 200_000, 2000],
  ['queue', 'Objects waiting in a `Queue`', 200_000, 2000],
  ['threads', 'Blocked threads', 20, 1],
  ['workers', 'Idle bare `Worker`s', 20, 1],
];

const options = { node22: { type: 'string' }, publish: { type: 'boolean' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const unknown = positionals.find((id) => !(id in rows) && id !== 'scale');
if (unknown) throw new Error(`There is no row "${unknown}". Choose from: ${Object.keys(rows).join(', ')}, scale`);
if (values.publish && positionals.length > 0) throw new Error('--publish needs all the rows');

const wanted = (id) => positionals.length === 0 || positionals.includes(id);
const inChild = (node, file, ...args) =>
  JSON.parse(
    execFileSync(node, ['--expose-gc', join(import.meta.dirname, file), ...args], {
      stdio: ['ignore', 'pipe', 'inherit'],
      // A warning about a benchmark's code is a false one, and fails the run.
      env: { ...process.env, TREADLE_STRICT: '1' },
    }),
  );

const machine = `${availableParallelism()} cores of an ${cpus()[0].model}, ${type()}, Node ${process.versions.node}.`;
console.log(`${machine}\n\n${HEADER}`);
const results = {};
for (const [id, { title, beside, needsNode = 0, needsRedis }] of Object.entries(rows).filter(([id]) => wanted(id))) {
  const node = Number.parseInt(process.versions.node) >= needsNode ? process.execPath : values.node22;
  if (needsRedis && spawnSync('redis-server', ['--version']).error)
    console.log(`| ${title} | skipped: needs redis-server |`);
  else if (node) console.log(tableRow((results[id] = { title, beside, ...inChild(node, 'row.js', id) })));
  else console.log(`| ${title} | skipped: ${beside} needs Node ${needsNode}, see --node22 |`);
}

const load = loadTable(Object.values(results));
if (load) console.log(`\n${load}`);

const medianRun = (load, size, warmUpSize) => ({
  size,
  ...[1, 2, 3].map(() => inChild(process.execPath, 'scale.js', load, size, warmUpSize)).sort((a, b) => a.ms - b.ms)[1],
});
const scale =
  wanted('scale') &&
  scaleTable(
    LOADS.map(([load, title, size, warmUpSize]) => ({
      title,
      runs: [size, size * 10].map((n) => medianRun(load, n, warmUpSize)),
    })),
  );
if (scale) console.log(`\n${scale}`);

if (values.publish) {
  const page = join(import.meta.dirname, '../docs/performance.md');
  const blocks = {
    speed: `${machine}\n\n${[HEADER, ...Object.values(results).map(tableRow)].join('\n')}`,
    load,
    scale,
  };
  const text = readFileSync(page, 'utf8').replace(
    /(<!-- (\w+) -->)[^]*?(<!-- end -->)/g,
    (_, open, name, close) => `${open}\n\n${blocks[name]}\n\n${close}`,
  );
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), filepath: page }));
  writeFileSync(join(page, '../speed.svg'), chart(CHARTED.map((id) => results[id]).filter(Boolean)));
}
