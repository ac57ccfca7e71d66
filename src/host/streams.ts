/** A worker's stdout and stderr. Node's own go through the parent's event loop, and are lost while that is blocked. */
import { Writable } from 'node:stream';
import { WaitMode } from '../core/wait/block.js';
import { program } from '../core/process/link.js';
import { Global, mem } from '../core/memory/memory.js';
import { writeFully } from '../core/process/output.js';
import { Mutex, MUTEX_WORDS } from '../sync/mutex.js';

function openStream(fd: number): Writable {
  // A large write to a pipe is not atomic, and two threads' lines must not be mixed.
  const mutex = new Mutex('Lock', mem, Global.OutputLocks + (fd - 1) * MUTEX_WORDS, true);
  const stream = new Writable({
    highWaterMark: Number.MAX_SAFE_INTEGER,
    write(chunk: Buffer, _, done): void {
      mutex.lock(Infinity, WaitMode.Hidden);
      try {
        writeFully(fd, chunk);
      } finally {
        mutex.unlock();
      }
      done();
    },
  });
  const terminal = program().terminals[fd - 1];
  const write = (text: string): boolean => stream.write(text);
  return Object.assign(
    stream,
    { fd, _isStdio: true },
    terminal && {
      isTTY: true,
      columns: terminal.columns,
      rows: terminal.rows,
      getColorDepth: () => terminal.colorDepth,
      hasColors: (count: number = 16) => count <= 2 ** terminal.colorDepth,
      clearLine: (side: number) => write(`\x1b[${side < 0 ? 1 : side > 0 ? 0 : 2}K`),
      cursorTo: (x: number, y?: number) => write(y === undefined ? `\x1b[${x + 1}G` : `\x1b[${y + 1};${x + 1}H`),
    },
  );
}

/** Node.js goes on telling `process.stdout` about its own stream, through a method with a private symbol. */
function standInFor(original: Writable, stream: Writable): Writable {
  for (const key of Object.getOwnPropertySymbols(Object.getPrototypeOf(original))) {
    const method: unknown = Reflect.get(original, key);
    if (typeof method === 'function') Object.defineProperty(stream, key, { value: method.bind(original) });
  }
  return stream;
}

const originals: object[] = [];

/** Whether it is the port by which Node's own streams reach the parent. */
export function isStdioPort(port: object): boolean {
  return originals.some((stream) =>
    Object.getOwnPropertySymbols(stream).some((key) => Reflect.get(stream, key) === port),
  );
}

export function installStreams(): void {
  for (const [name, fd] of [
    ['stdout', 1],
    ['stderr', 2],
  ] as const) {
    const original = process[name];
    originals.push(original);
    let stream: Writable | undefined;
    // A worker that is reused may find that its last thread ended or destroyed the stream.
    const get = (): Writable => (stream?.writable ? stream : (stream = standInFor(original, openStream(fd))));
    for (const [owner, key] of [
      [process, name],
      [console, `_${name}`],
    ] as const) {
      Object.defineProperty(owner, key, { get, configurable: true });
    }
  }
}
