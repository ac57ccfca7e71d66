// The source of core/memory on a small buffer, as several simulated threads that can die at any write.
import { build } from 'esbuild';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from '../../support/harness.js';

const require = createRequire(import.meta.url);

/** The text of a CommonJS module that exports all that these files of src/ do. */
async function bundle(files) {
  const { outputFiles } = await build({
    stdin: {
      contents: files.map((file) => `export * from './${file}.ts';`).join('\n'),
      resolveDir: join(ROOT, 'src'),
      loader: 'ts',
    },
    define: { 'process.getBuiltinModule': 'require' },
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    logLevel: 'error',
  });
  return outputFiles[0].text;
}

/** These files of src/, on this real thread and with memory of their own. */
export async function fromSource(files) {
  const module = {};
  new Function('module', 'require', await bundle(files))(module, require);
  return module.exports;
}

const names = ['free-lists', 'heap', 'memory', 'pages', 'thread-table', 'wide-count'];
const text = await bundle(names.map((name) => `core/memory/${name}`));
const program = new Function('module', 'require', 'Atomics', 'Int32Array', text);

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
