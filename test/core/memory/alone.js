// The source of core/memory on a small buffer, as several simulated threads that can die at any write.
import { build } from 'esbuild';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from '../../support/harness.js';

const require = createRequire(import.meta.url);
const names = ['free-lists', 'heap', 'memory', 'pages', 'thread-table', 'wide-count'];
const { outputFiles } = await build({
  stdin: {
    contents: names.map((name) => `export * from './${name}.ts';`).join('\n'),
    resolveDir: join(ROOT, 'src/core/memory'),
    loader: 'ts',
  },
  bundle: true,
  write: false,
  format: 'cjs',
  platform: 'node',
});
const program = new Function('module', 'require', 'Atomics', 'Int32Array', outputFiles[0].text);

export const DEATH = Symbol('death');

/** A buffer with this many pages of 512 words for threads other than the supervisor. */
export const bufferOf = (pages) => new SharedArrayBuffer(2 ** 23 + (256 + pages) * 2048);

/** With `life`, the thread throws `DEATH` at each write once it has made `life.writes` of them. */
export function threadOn(buffer, slot, life) {
  const write = () => {
    if (life.writes-- <= 0) throw DEATH;
  };
  const raw = new Int32Array(buffer);
  const watched = new Proxy(raw, {
    get: (_, key) => (typeof raw[key] === 'function' ? raw[key].bind(raw) : raw[key]),
    set: (_, key, value) => (write(), Reflect.set(raw, key, value)),
  });
  const atomics = new Proxy(Atomics, {
    get:
      (_, name) =>
      (_view, ...args) => (name === 'load' || write(), Atomics[name](raw, ...args)),
  });
  const workerThreads = {
    isMainThread: true,
    workerData: { treadleBoot: { buffer, slot, program: { mainBuffer: buffer } } },
    setEnvironmentData() {},
  };
  const module = {};
  program(
    module,
    (name) => (name === 'node:worker_threads' ? workerThreads : require(name)),
    life ? atomics : Atomics,
    life ? new Proxy(Int32Array, { construct: () => watched }) : Int32Array,
  );
  const thread = module.exports;
  thread.me.ident = slot + 1;
  raw[thread.Global.SlotCount] = Math.max(slot + 1, raw[thread.Global.SlotCount]);
  return thread;
}
