/** Puts other streams in the place of a worker's stdout and stderr, so that Node.js and the console take them for its own. */
import { Writable } from 'node:stream';
import { symbolHolding } from './patch.js';
import { probe } from './probe.js';

export type OutputName = 'stdout' | 'stderr';

/** The streams that Node.js gave this worker. */
const originals = new Map<OutputName, Writable>();

const consoleStreams = probe({
  name: 'console._stdout',
  find: () => ('_stdout' in console && '_stderr' in console ? console : undefined),
});

function forwardingTo(get: () => Writable): Writable {
  const write = (chunk: Buffer, _: string, done: () => void): void => {
    get().write(chunk);
    done();
  };
  return new Writable({ write });
}

/** The console keeps the first streams that it finds, and a preload may have used it already. */
function redirectConsole(getters: Record<OutputName, () => Writable>): void {
  if (consoleStreams() === undefined) {
    const replacement = new console.Console(forwardingTo(getters.stdout), forwardingTo(getters.stderr));
    for (const [name, method] of Object.entries(replacement)) Reflect.set(console, name, method);
    return;
  }
  for (const [name, get] of Object.entries(getters)) {
    const isDefined = Reflect.defineProperty(console, `_${name}`, { get, configurable: true });
    // Under `--frozen-intrinsics` only the console's own setter works.
    if (!isDefined) Reflect.set(console, `_${name}`, get());
  }
}

/** From now on `process` and the console ask these for their streams. Pass each new stream to `standInFor`. */
export function replaceOutputStreams(getters: Record<OutputName, () => Writable>): void {
  for (const name of ['stdout', 'stderr'] as const) {
    originals.set(name, process[name]);
    Object.defineProperty(process, name, { get: getters[name], configurable: true });
  }
  redirectConsole(getters);
}

/** Node.js goes on telling `process.stdout` about its own stream, through a method with a private symbol. */
export function standInFor(name: OutputName, stream: Writable): void {
  const original = originals.get(name)!;
  for (const key of Object.getOwnPropertySymbols(Object.getPrototypeOf(original))) {
    const method: unknown = Reflect.get(original, key);
    if (typeof method === 'function') Object.defineProperty(stream, key, { value: method.bind(original) });
  }
  // Packages read this mark, to leave a standard stream open.
  Reflect.set(stream, '_isStdio', true);
}

/** Whether it may be this thread's stdout or stderr. To compare it with those would open them. */
export function isStdioStream(value: object): boolean {
  return Object.hasOwn(value, '_isStdio');
}

/** Whether it is the port by which Node's own streams reach the parent. */
export function isStdioPort(port: object): boolean {
  return [...originals.values()].some((stream) => symbolHolding(stream, port) !== undefined);
}

/** Whether it is the `exit` listener with which Node.js flushes a worker's own streams. */
export function isStdioExitListener(listener: Function): boolean {
  return /workerStdio/.test(`${listener}`);
}

const undestroy = probe({
  name: 'Writable.prototype._undestroy',
  find: () => (Writable.prototype as { _undestroy?(this: Writable): void })._undestroy,
});

/** Opens a destroyed stream again, as Node.js does with its own after a failed write. Returns whether it could. */
export function tryReopen(stream: Writable): boolean {
  const method = undestroy();
  method?.call(stream);
  return method !== undefined;
}

const consoleErrorListener = probe({
  name: "the console's error listener",
  find() {
    let listener: Function | undefined;
    const sink: Writable = new Writable({
      write(_chunk, _encoding, done) {
        [listener] = sink.listeners('error');
        done();
      },
    });
    new (process.getBuiltinModule('node:console').Console)(sink).log();
    return listener;
  },
});

/** Whether it is the `error` listener that the console adds during each of its writes, only to ignore what it hears. */
export function isConsoleErrorListener(listener: Function): boolean {
  return listener === consoleErrorListener();
}
