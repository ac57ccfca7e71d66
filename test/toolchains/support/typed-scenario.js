/** The program that every TypeScript toolchain must run. It compiles under `strict`. */

/**
 * @param extension What a relative import ends with.
 * @param enums Whether to use syntax that stripping types cannot handle.
 * @param using Whether to take the lock with `using`.
 */
export function typedFiles({ extension = '.js', enums = true, using = true } = {}) {
  const choice = (name, members) =>
    enums
      ? `enum ${name} { ${members.map((member, i) => `${member} = ${i + 1}`)} }`
      : `const ${name} = { ${members.map((member, i) => `${member}: ${i + 1}`)} } as const;`;
  const locked = (body) => (using ? `using _held = lock.hold(); ${body}` : `return lock.with(() => { ${body} });`);
  return {
    'helper.ts': `
export ${choice('Power', ['One', 'Two'])}
export function square(n: number): number { return n ** Power.Two; }
export class Point {
  x: number;
  constructor(x: number) { this.x = x; }
  doubled(): number { return 2 * this.x; }
}`,
    'main.ts': `
import * as fs from 'node:fs';
import os from 'node:os';
import { basename } from 'node:path';
import { Lock, sharedArray, spawn, Thread, ThreadPoolExecutor } from 'treadle';
import { Point, Power, square } from './helper${extension}';

${choice('Step', ['Small', 'Large'])}
const lock = new Lock();
const total = sharedArray(Int32Array, 1);

class Collector extends Thread<void> {
  rows: number[] = [];
  override async run(): Promise<void> { this.rows.push(await Promise.resolve(square(8))); }
}

async function main(): Promise<void> {
  const work = (n: number): number => { ${locked('total[0] += Step.Small * Power.One * square(n); return square(n);')} };
  const later = async (n: number): Promise<number> => work(await Promise.resolve(n));
  const collector = new Collector().start();
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  const point = await pool.submit((p: Point) => new Point(p.doubled()), new Point(2));
  await collector.future;
  const seen = {
    thread: spawn(work, 2).result(),
    nested: spawn(() => spawn(work, 3).result()).result(),
    awaited: await spawn(later, 4).future,
    exported: spawn(square, 7).result(),
    builtin: spawn(() => basename('/a/b.txt')).result(),
    modules: spawn(() => spawn(() => [fs.existsSync('.'), typeof fs.promises.stat, typeof os.EOL]).result()).result(),
    loaded: spawn(async () => (await import('node:path')).extname('b.txt')).result(),
    spread: spawn((given: { a: number; b: number }) => { const { a, ...rest } = given; return { ...rest, c: a }; }, { a: 1, b: 2 }).result(),
    subclass: collector.rows,
    pool: [pool.submit(work, 5).result(), ...pool.map(later, [1, 6])],
    classes: [point instanceof Point, point.doubled()],
  };
  pool.shutdown();
  lock.acquire();
  spawn(() => lock.release()).result();
  console.log(JSON.stringify({ ...seen, locked: lock.locked, total: total[0] }));
}
void main();`,
  };
}

export const TYPED_EXPECTED = {
  thread: 4,
  nested: 9,
  awaited: 16,
  exported: 49,
  builtin: 'b.txt',
  modules: [true, 'function', 'string'],
  loaded: '.txt',
  spread: { b: 2, c: 1 },
  subclass: [64],
  pool: [25, 1, 36],
  classes: [true, 8],
  locked: false,
  total: 91,
};
