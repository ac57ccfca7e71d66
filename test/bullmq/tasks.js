// What the machines of the tests serve.
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { cancelSignal } from 'treadle';

export const add = (a, b) => a + b;
export const echo = (value) => value;
export const repeat = (count, text = 'x') => text.repeat(count);
export const notATask = 'a string';

export function instance() {
  return new (class Point {})();
}

export function fail(n) {
  if (n !== 7) return n;
  throw Object.assign(new RangeError('seven', { cause: new Error('the root') }), { code: 'E_SEVEN' });
}

/** Notes its start in the file `log`, takes `ms`, and gives its name, padded to `size`. */
export async function work({ log, name, ms = 0, size = 0 }) {
  appendFileSync(log, `run ${name} ${process.pid}\n`);
  if (ms > 0) await delay(ms);
  return name.padEnd(size);
}

/** Keeps so many megabytes for good, and describes its worker. */
export function hoard(mb) {
  globalThis.hoarded = Array.from({ length: mb }, () => Array(2 ** 17).fill(0.5));
  return { threadId, colour: process.env.COLOUR, noDeprecation: process.noDeprecation };
}

export function spin() {
  for (;;);
}

/** Tells the test that it runs, and waits for its word. It throws if that is "fail". */
export async function meet({ path, n }) {
  const socket = connect({ path, signal: cancelSignal() });
  socket.write(JSON.stringify({ pid: process.pid, n }));
  const [word] = await once(socket, 'data');
  socket.destroy();
  if (String(word) === 'fail') throw new Error('told to fail');
  return n;
}
