import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';

async function outputOf(source, options) {
  const { stdout, stderr, code } = await runProgram(source, options);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd().split('\n');
}

test('an endless stream of generated functions gives right answers in flat memory', async () => {
  const source = `
    import { getHeapStatistics } from 'node:v8';
    import { ThreadPoolExecutor } from 'treadle';
    import { heapInUse } from '../../test/support/heap.js';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const filler = '/*' + ' '.repeat(40_000) + '*/';
    let [made, wrong] = [0, 0];
    const stream = (count) => {
      for (const end = made + count; made < end; made++) {
        const name = 'k' + made;
        const fn = made % 2 ? new Function(filler + 'return ' + made) : eval(\`((\${name}) => () => \${filler} \${name}[0])\`)([made]);
        wrong += pool.submit(fn).result() !== made;
      }
    };
    const used = () => (gc(), gc({ type: 'major', execution: 'sync', flavor: 'last-resort' }), getHeapStatistics().used_heap_size);
    const sizes = () => [heapInUse(), used(), pool.submit(used).result()];
    stream(300);
    const before = sizes();
    stream(600);
    console.log(wrong, ...sizes().map((size, i) => size - before[i] < 600 * 40_000 / 4));
    const Made = eval('(class Made { twice() { return 2; } })');
    const back = pool.submit((made) => made, new Made()).result();
    console.log(back instanceof Made, pool.submit(pool.submit((fn) => fn, eval('() => 7')).result()).result());`;
  // V8's own cache keeps the scripts of the last few collections.
  const flags = ['--expose-gc', '--no-compilation-cache'];
  assert.deepEqual(await outputOf(source, { flags }), ['0 true true true', 'true 7']);
});

test('a function far into a file keeps its line and column, also when a thread sends on a part of it', async () => {
  const spot = `new Error().stack.match(/main\\.js:(\\d+:\\d+)/)[1]`;
  const source = `import { spawn } from 'treadle';${'\n'.repeat(5000)}${' '.repeat(5000)}
    ${' '.repeat(9000)}const where = (run) => { let unset; return [${spot}, run(() => unset ?? ${spot}),
      ${spot}]; };
    console.log(...where((fn) => fn()));
    console.log(...spawn(where, (fn) => spawn(fn).result()).result());`;
  const [direct, threaded] = await outputOf(source);
  assert.match(direct, /^5002:9\d+ 5002:9\d+ 5003:7$/);
  assert.equal(threaded, direct);
});
