// What the machines of the tests serve.
import { once } from 'node:events';
import { connect } from 'node:net';
import { cancelSignal } from 'treadle';

export const add = (a, b) => a + b;
export const echo = (value) => value;
export const repeat = (count) => 'x'.repeat(count);
export const notATask = 'a string';

export function instance() {
  return new (class Point {})();
}

export function fail(n) {
  if (n !== 7) return n;
  throw Object.assign(new RangeError('seven', { cause: new Error('the root') }), { code: 'E_SEVEN' });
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
