import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assertPrinted, installed, MAJORS, node, project, succeeded, test } from './support/project.js';
import { TYPED_EXPECTED, typedFiles } from './support/typed-scenario.js';

const TYPES = ['module', 'commonjs'];

for (const major of MAJORS.filter((major) => major >= 22)) {
  const using = major >= 24;
  test(`Node.js ${major}: native type stripping${using ? ' and native using' : ''}`, async () => {
    const folder = project(typedFiles({ extension: '.ts', enums: false, using }));
    assertPrinted(await node(major, folder, ['main.ts']), TYPED_EXPECTED);
  });
}

for (const major of MAJORS) {
  for (const type of TYPES) {
    for (const [name, args] of [
      ['tsx', [installed('tsx/dist/cli.mjs')]],
      ['--import tsx', ['--import', 'tsx']],
    ]) {
      test(`Node.js ${major}: ${name}, with enums and using (${type})`, async () => {
        assertPrinted(await node(major, project(typedFiles(), type), [...args, 'main.ts']), TYPED_EXPECTED);
      });
    }
  }
}

for (const type of TYPES) {
  for (const target of ['ES2022', 'ES2015']) {
    test(`tsc output for ${target} (${type})`, async () => {
      const compilerOptions = {
        target,
        module: type === 'module' ? 'NodeNext' : 'CommonJS',
        esModuleInterop: true,
        lib: ['ES2022', 'ESNext.Disposable'],
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        outDir: 'out',
      };
      const folder = project({ ...typedFiles(), 'tsconfig.json': JSON.stringify({ compilerOptions }) }, type);
      succeeded(await node(24, folder, [installed('typescript/bin/tsc')]));
      assert.equal(readFileSync(join(folder, 'out/main.js'), 'utf8').includes('__awaiter'), target === 'ES2015');
      for (const major of [20, 26]) assertPrinted(await node(major, folder, ['out/main.js']), TYPED_EXPECTED);
    });
  }
}

const LOADED_LATE = {
  'tsconfig.json': JSON.stringify({ compilerOptions: { paths: { '@app/*': ['./*'] } } }),
  'late.ts': 'enum Size { Two = 2 } export const twice = (n: number): number => Size.Two * n;',
  'box.ts': `
    import { twice } from '@app/late';
    export class Box { constructor(public size: number) {} grown(): number { return twice(this.size); } }`,
  'main.ts': `
    import { resolve } from 'node:path';
    import { imported, Queue, Thread } from 'treadle';
    import { Box } from '@app/box';
    // Each limit is a worker of its own, which nothing before has made load TypeScript.
    let limit = 500;
    const fresh = (target: (...args: never[]) => unknown, ...args: unknown[]) =>
      new Thread({ target, args: args as never[], resourceLimits: { maxOldGenerationSizeMb: limit++ } }).start().result();
    const queue = new Queue<Box>();
    queue.put(new Box(3));
    console.log(JSON.stringify([
      fresh(async () => (await import('./late.js')).twice(1)),
      fresh(imported(resolve('late.ts'), 'twice'), 2),
      fresh(() => queue.get().grown()),
    ]));`,
};

for (const [major, type] of [
  [20, 'module'],
  [20, 'commonjs'],
  [24, 'module'],
]) {
  test(`Node.js ${major}: tsx loads TypeScript in a thread for import(), imported() and a queue item (${type})`, async () => {
    assertPrinted(await node(major, project(LOADED_LATE, type), ['--import', 'tsx', 'main.ts']), [2, 4, 6]);
  });
}

const TS_NODE_CONFIG = JSON.stringify({
  compilerOptions: {
    target: 'ES2022',
    module: 'CommonJS',
    esModuleInterop: true,
    lib: ['ES2022', 'ESNext.Disposable'],
  },
  'ts-node': { transpileOnly: true },
});

for (const major of [20, 24]) {
  for (const [name, args] of [
    ['ts-node', [installed('ts-node/dist/bin.js')]],
    ['--require ts-node/register', ['--require', 'ts-node/register']],
  ]) {
    test(`Node.js ${major}: ${name}, with an imported file that has an enum`, async () => {
      const folder = project({ ...typedFiles({ extension: '' }), 'tsconfig.json': TS_NODE_CONFIG }, 'commonjs');
      assertPrinted(await node(major, folder, [...args, 'main.ts']), TYPED_EXPECTED);
    });
  }

  for (const entry of ['main.cts', 'main.mts']) {
    test(`Node.js ${major}: tsx, with CommonJS packages that export a function (${entry})`, async () => {
      const main = `
        import { spawn } from 'treadle';
        import debug from 'debug';
        import ms from 'ms';
        debug('app')('start');
        console.log(JSON.stringify([spawn(() => ms('2s')).result(), spawn(() => debug('thread').namespace).result()]));`;
      assertPrinted(await node(major, project({ [entry]: main }), [installed('tsx/dist/cli.mjs'), entry]), [
        2000,
        'thread',
      ]);
    });
  }
}
