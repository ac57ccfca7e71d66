// The warnings about what a function is given, and about a property in place of a call.
import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';

/** Runs each line under `TREADLE_STRICT`, and gives its value or the code of its error. */
async function outcomes(lines, files) {
  const { stdout, stderr } = await runProgram(
    `import { constant, local, range, SharedMap, ThreadPool, ThreadPoolExecutor } from 'treadle';
    import * as lib from './lib.js';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const run = (fn, ...args) => pool.submit(fn, ...args).result();
    const Tile = { GRASS: { cost: 1 }, WALL: { cost: 99 } }, Fixed = constant(Tile);
    const costs = new Map([[Tile.WALL, 1]]), byName = new Map([['wall', Tile.WALL]]), solid = [Tile.WALL];
    const isWall = (tile) => tile === Tile.WALL;
    class Speed { static FAST = new Speed(); }
    const attempt = (fn) => { try { return fn(); } catch (error) { return error.code ?? error.message; } };
    console.log(JSON.stringify([${lines.map((line) => `() => ${line}`).join(',\n')}].map(attempt)));`,
    { env: { TREADLE_STRICT: '1' }, files: { 'lib.js': 'export const NONE = {};', ...files } },
  );
  assert.equal(stderr, '');
  return JSON.parse(stdout);
}

test('an object that is captured, passed and compared is warned of, also if only a later call or item holds it', async () => {
  const lines = [
    'run(isWall, Tile.WALL)',
    'run((row) => row.some(isWall), [Tile.WALL])',
    'run((tile) => { switch (tile) { case Tile.WALL: return 1; } }, Tile.WALL)',
    'run((tile) => costs.get(tile), Tile.WALL)',
    'run(({ tile }) => solid.includes(tile), { tile: Tile.WALL })',
    'run((row) => row.has(Tile.WALL), new Set([Tile.WALL]))',
    'run((speed) => speed === Speed.FAST, Speed.FAST)',
    '[Tile.GRASS, Tile.WALL].map((own) => run((tile) => tile !== Tile.WALL, own))',
    '[...pool.map((tile) => tile === Tile.WALL, [Tile.GRASS, Tile.WALL])]',
  ];
  assert.deepEqual(
    await outcomes(lines),
    lines.map(() => 'TREADLE_IDENTITY'),
  );
});

test('a comparison that gives the right answer is not', async () => {
  const lines = [
    'run((tile) => tile === Fixed.WALL, Fixed.WALL)',
    '[...pool.map((tile) => tile === Fixed.WALL, [Fixed.WALL])][0]',
    'run((value) => value === lib.NONE, lib.NONE)',
    'run((tile) => tile.cost === Tile.WALL.cost, Tile.WALL)',
    '!run(isWall, Tile.GRASS)',
    'run((tile) => solid[0] === Tile.WALL && solid.includes(Tile.WALL), Tile.WALL)',
    'run((name, tile) => byName.has(name) && Tile.WALL !== null, "wall", Tile.WALL)',
  ];
  assert.deepEqual(
    await outcomes(lines),
    lines.map(() => true),
  );
});

test('a function that reads an index from map is warned of, and no other', async () => {
  const lines = [
    '[...pool.map((x, i) => x * i, [5])]',
    '[...pool.map(function scale(x, index) { return x * index; }, range(2))]',
    '[...pool.map(([i, x]) => x + i, [5, 5].entries())]',
    '[...pool.map((x, unused) => x, [5])]',
    '[...pool.map((x, scale = 2) => x * scale, [5])]',
    '[...pool.map(function parse(x, options) { return options ?? x; }, [5])]',
    'new ThreadPool(1).starmap((x, i) => x * i, [[5, 2]])',
    'pool.fold([5, 2], { create: () => 0, add: (sum, i) => sum + i, combine: (a, b) => a + b }).result()',
  ];
  assert.deepEqual(await outcomes(lines), ['TREADLE_INDEX', 'TREADLE_INDEX', [5, 6], [5], [10], [5], [10], 7]);
});

test('a property of a SharedMap or of a local says what to write, and a subclass may have its own', async () => {
  const [onMap, onLocal, onSubclass] = await outcomes([
    'run((map) => { map.tea = 3; }, new SharedMap())',
    'run((state) => { state.cache = 1; }, local())',
    'new (class extends SharedMap { constructor() { super(); this.label = "a"; } })().label',
  ]);
  assert.deepEqual([onMap, onSubclass], ['TREADLE_LOST_WRITE', 'a']);
  assert.match(onLocal, /\.value\.cache/);
});
