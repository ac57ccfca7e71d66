// The tasks that every pool runs.
export const add = (a, b) => a + b;

export const sumSlice = (array, from) => array[from] + array[from + 1];

export const describe = (record) => record.id + record.lines.length;

export function touch(buffer) {
  new Uint8Array(buffer)[0]++;
  return buffer;
}

/** Takes time in proportion to `steps`, and cannot be optimized away. */
export function churn(seed, steps) {
  let x = seed;
  for (let i = 0; i < steps; i++) x = Math.sqrt(x + i);
  return x;
}

/** Visits all `size` keys, in an order that no cache can guess. */
export const keyAt = (i, size) => `key ${(i * 611_953) % size}`;

/** Awaits `count` calls of `add`, one after another. */
export async function callBack(add, count) {
  let total = 0;
  for (let i = 0; i < count; i++) total = await add(total, 1);
  return total;
}
