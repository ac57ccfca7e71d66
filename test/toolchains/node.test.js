import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assertPrinted, installed, MAJORS, node, project, succeeded, test } from './support/project.js';
import { BODY, commonjs, esm, EXPECTED, PRINT, programFiles } from './support/scenario.js';

const ONLY_DEBUGGER_NOTICES = /^((Debugger |For help, see|Waiting for the debugger).*\n)+$/;

for (const major of MAJORS) {
  const check = (name, fn) => test(`Node.js ${major}: ${name}`, fn);
  const run = (...args) => node(major, ...args);

  check('ES modules', async () => {
    const folder = project(programFiles(esm));
    assert.match(succeeded(await run(folder, ['--version'])), new RegExp(`^v${major}\\.`));
    assertPrinted(await run(folder, ['main.js']), EXPECTED);
  });

  check('CommonJS', async () => {
    assertPrinted(await run(project(programFiles(commonjs), 'commonjs'), ['main.js']), EXPECTED);
  });

  check('a CommonJS closure uses require, __filename and required names', async () => {
    const main = `
      const { Lock, spawn, ThreadPoolExecutor } = require('treadle');
      const path = require('node:path');
      const helper = require('./helper.js');
      const lock = new Lock();
      const work = () => lock.with(() => [
        require('./helper.js').square(2), helper.square(3), path.relative(__dirname, __filename), __dirname,
      ]);
      const pool = new ThreadPoolExecutor();
      const futures = [spawn(work), spawn(() => spawn(work).result()), pool.submit(work)];
      console.log(JSON.stringify(futures.map((future) => future.result())));`;
    const folder = project({ 'src/helper.js': commonjs.helper, 'src/main.js': main }, 'commonjs');
    assertPrinted(await run(folder, ['src/main.js']), Array(3).fill([4, 9, 'main.js', join(folder, 'src')]));
  });

  check('-e', async () => {
    const files = programFiles(commonjs);
    assertPrinted(await run(project(files, 'commonjs'), ['-e', files['main.js']]), EXPECTED);
  });

  check('--input-type=module', async () => {
    const files = programFiles(esm);
    assertPrinted(await run(project(files), ['--input-type=module', '-e', files['main.js']]), EXPECTED);
  });

  check('--max-old-space-size and --expose-gc', async () => {
    const files = programFiles(esm);
    files['main.js'] += `if (spawn(() => typeof gc).result() !== 'function') throw new Error('no gc in a thread');`;
    assertPrinted(await run(project(files), ['--max-old-space-size=256', '--expose-gc', 'main.js']), EXPECTED);
  });

  for (const [how, args, env] of [
    ['as a flag', ['--expose-gc', '--import', './preload.js']],
    ['in NODE_OPTIONS', [], { NODE_OPTIONS: '--max-old-space-size=256 --import ./preload.js' }],
  ]) {
    check(`an --import preload ${how} also runs in threads`, async () => {
      const files = { ...programFiles(esm), 'preload.js': 'globalThis.preloaded = true;' };
      files['main.js'] += `if (!spawn(() => globalThis.preloaded).result()) throw new Error('no preload in a thread');`;
      assertPrinted(await run(project(files), [...args, 'main.js'], env), EXPECTED);
    });
  }

  check('--inspect', async () => {
    const outcome = await run(project(programFiles(esm)), ['--inspect=127.0.0.1:0', 'main.js']);
    assertPrinted(outcome, EXPECTED, ONLY_DEBUGGER_NOTICES);
  });

  for (const [type, form] of Object.entries({ module: esm, commonjs })) {
    check(`a path with spaces, accents, # and %, for the program (${type}) and for the library`, async () => {
      const odd = 'my café #1 100% a%20b';
      const files = Object.entries(programFiles(form)).map(([name, text]) => [`${odd}/${name}`, text]);
      const folder = join(project(Object.fromEntries(files), type), odd);
      cpSync(installed('treadle'), join(folder, 'node_modules', 'treadle'), { recursive: true });
      assertPrinted(await run(folder, ['main.js']), EXPECTED);
    });
  }

  check('inside a plain Worker, whose file does not run again', async () => {
    const folder = project({
      'helper.js': esm.helper,
      'worker.js': `import { appendFileSync } from 'node:fs'; appendFileSync('runs', 'x');${esm.head()}${BODY}${PRINT}`,
      'main.js': `import { Worker } from 'node:worker_threads'; new Worker(new URL('./worker.js', import.meta.url));`,
    });
    assertPrinted(await run(folder, ['main.js']), EXPECTED);
    assert.equal(readFileSync(join(folder, 'runs'), 'utf8'), 'x');
  });
}
