// Runs treadle's side of rows under this build and under others, in turns:
// npm run bench:compare -- --with <a built checkout> [--with …] [--rounds N] [--processes N] [row ids]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { parseArgs } from 'node:util';
import * as treadle from 'treadle';
import { ratioText, withSpread } from './report.js';
import { measure, rows } from './row.js';

const ROOT = join(import.meta.dirname, '..');

const { values, positionals } = parseArgs({
  options: {
    with: { type: 'string', multiple: true, default: [] },
    rounds: { type: 'string' },
    processes: { type: 'string', default: '1' },
  },
  allowPositionals: true,
});
const unknown = positionals.find((id) => !(id in rows));
if (unknown) throw new Error(`There is no row "${unknown}". Choose from: ${Object.keys(rows).join(', ')}`);
if (values.with.length === 0) throw new Error('Name another checkout, which has been built: --with <folder>');

/** Lets the rows load under an older build. Those that need a newer name still fail there, so name the others. */
function addMissingNames(index) {
  const known = new Set(readFileSync(index, 'utf8').split(/\W+/));
  const missing = Object.keys(treadle).filter((name) => !known.has(name));
  for (const name of missing) appendFileSync(index, `export const ${name} = undefined;\n`);
}

/** A folder with this checkout's benchmarks and inputs, in which `treadle` is the build of `checkout`. */
function stage(checkout) {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-compare-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  for (const name of ['bench', 'examples', 'test/bullmq'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  for (const name of ['dist', 'package.json']) cpSync(join(checkout, name), join(folder, name), { recursive: true });
  addMissingNames(join(folder, 'dist', 'index.js'));
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

/** Starts a process that plays one round of the row whenever it is asked. */
async function startSide(folder, id) {
  const child = fork(join(folder, 'bench', 'side.js'), [id], { execArgv: ['--expose-gc'] });
  const exit = once(child, 'exit');
  const answer = async () => {
    const failure = exit.then(() => Promise.reject(new Error(`The row "${id}" failed under ${folder}`)));
    const [message] = await Promise.race([once(child, 'message'), failure]);
    return message;
  };
  await answer();
  return {
    play() {
      child.send('play');
      return answer();
    },
    stop() {
      child.disconnect();
      return exit;
    },
  };
}

/** The quartiles under each build. */
async function compareOnce(folders, id) {
  const sides = await Promise.all(folders.map((folder) => startSide(folder, id)));
  const { count, rounds } = rows[id];
  const players = Object.fromEntries(sides.map(({ play }, i) => [i, play]));
  const times = await measure(players, { count, rounds: values.rounds ? Number(values.rounds) : rounds });
  await Promise.all(sides.map(({ stop }) => stop()));
  return Object.values(times);
}

const folders = [ROOT, ...values.with].map(stage);
const canRun = (id) => (rows[id].needsNode ?? 0) <= Number.parseInt(process.versions.node);
const headings = values.with.map((checkout) => `${basename(checkout)} | Speed-up over it`);
console.log(`| Row | This build | ${headings.join(' | ')} |`);
for (const id of positionals.length > 0 ? positionals : Object.keys(rows).filter(canRun)) {
  // Processes of one build differ too, in what V8 optimizes and where their threads land.
  const runs = [];
  while (runs.length < Number(values.processes)) runs.push(await compareOnce(folders, id));
  const middleRun = (build) => runs.map((run) => run[build]).sort((a, b) => a[1] - b[1])[runs.length >> 1];
  const [ours, ...others] = [...folders.keys()].map(middleRun);
  const cells = others.map((times) => `${withSpread(times)} | ${ratioText(times[1] / ours[1])}`);
  console.log(`| ${id} | ${withSpread(ours)} | ${cells.join(' | ')} |`);
}
