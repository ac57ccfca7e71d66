/** What test runners do besides running a file: they compile, mock, fake the clock and give each file its own realm. */
import assert from 'node:assert/strict';
import { installed, node, project, succeeded, test } from './support/project.js';

/** `tools` is `vi` or `jest`. */
const testFile = (tools) => `
  import { basename } from 'node:path';
  import { parse } from 'acorn';
  import estraverse from 'estraverse';
  import { Event, interruptMain, InterruptedError, Lock, Queue, SendError, Shared, sleep, spawn, ThreadPoolExecutor } from 'treadle';
  import { Box, twice } from './box';
  import { origin } from './mocked';
  ${tools}.mock('./mocked', () => ({ origin: () => 'mock' }));

  test('compiled modules', () => {
    const lock = new Lock();
    expect(spawn(twice, 2).result()).toBe(4);
    expect(spawn(() => lock.with(() => new Box(twice(2)))).result()).toStrictEqual(new Box(4));
    expect(spawn(() => spawn(() => basename(parse('1', { ecmaVersion: 2020 }).type)).result()).result()).toBe('Program');
  });
  test('a CommonJS package', () => {
    expect(spawn(() => typeof estraverse.traverse).result()).toBe('function');
  });
  test('a mock', () => {
    expect(spawn(() => origin()).result()).toBe('mock');
  });
  test('a spy is refused', () => {
    expect(() => spawn(${tools}.fn())).toThrow(SendError);
  });
  test('a module loaded in the thread', async () => {
    expect(await spawn(async () => (await import('./plain.cjs')).answer).future).toBe(42);
    expect(await spawn(async () => typeof (await import('acorn')).parse).future).toBe('function');
    expect(await spawn(async () => (await import('node:path')).extname('a.b')).future).toBe('.b');
  });
  test('values keep their types', () => {
    const values = [{ a: [1] }, new Map([[1, new Set([2])]]), new Date(0), /a/g, new Uint8Array(2), Buffer.from('a'), new URL('file:///a')];
    const queue = new Queue();
    spawn((given: unknown) => queue.put(given), values).result();
    expect(queue.get()).toStrictEqual(values);
    expect(spawn(() => new RangeError('no')).result()).toBeInstanceOf(RangeError);
    const shared = new Shared({ count: 1 });
    spawn(() => shared.update(({ count }) => ({ count: count + 1 }))).result();
    expect(shared.get()).toEqual({ count: 2 });
  });
  test('fake timers', async () => {
    ${tools}.useFakeTimers();
    try {
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      expect(await pool.submit(twice, 4)).toBe(8);
      expect(new Event().wait({ timeout: 5 })).toBe(false);
      expect(await new Event().waitAsync({ timeout: 5 })).toBe(false);
      await pool.shutdownAsync();
    } finally {
      ${tools}.useRealTimers();
    }
  });
  test('interruptMain', () => {
    spawn(() => interruptMain());
    expect(() => sleep(20_000)).toThrow(InterruptedError);
  });`;

const modules = {
  'box.ts': `
    enum Size { Two = 2 }
    export const twice = (n: number): number => Size.Two * n;
    export class Box { constructor(public size: number) {} }`,
  'mocked.ts': `export const origin = (): string => 'real';`,
  'plain.cjs': 'exports.answer = 42;',
};

// Node.js 24 could load the TypeScript files by itself, though not as the runner compiled them.
for (const major of [20, 24]) {
  test(`Node.js ${major}: vitest with TypeScript, mocks and fake timers`, async () => {
    const folder = project({ ...modules, 'a.test.ts': `import { expect, test, vi } from 'vitest';${testFile('vi')}` });
    const output = succeeded(await node(major, folder, [installed('vitest/vitest.mjs'), 'run', '--testTimeout=50000']));
    assert.match(output, /Tests +8 passed/);
  });

  test(`Node.js ${major}: jest with TypeScript, mocks and fake timers, for two files in one process`, async () => {
    const files = {
      ...modules,
      'a.test.ts': testFile('jest'),
      'b.test.ts': testFile('jest'),
      'jest.config.json': JSON.stringify({ transform: { '\\.ts$': './compile.js' }, testTimeout: 50_000 }),
      'compile.js': `
        const { transpileModule } = require('typescript');
        const compilerOptions = { module: 'CommonJS', target: 'ES2022', esModuleInterop: true };
        exports.process = (text) => {
          const [mock = ''] = /jest\\.mock.*/.exec(text) ?? [];
          return { code: transpileModule(mock + text.replace(mock, ''), { compilerOptions }).outputText };
        };`,
    };
    const folder = project(files, 'commonjs');
    const flags = ['--runInBand', '--no-watchman', `--cacheDirectory=${folder}-cache`];
    const outcome = await node(major, folder, [installed('jest/bin/jest.js'), ...flags]);
    succeeded(outcome);
    assert.match(outcome.stderr, /Tests: +16 passed/);
  });
}
