// The inputs of the real-work rows. The files come from the installed dependencies, so the lock file fixes them.
import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** `count` texts, going round again if there are fewer files. */
function texts(folder, pattern, count) {
  const root = join(import.meta.dirname, '../node_modules', folder);
  const names = readdirSync(root, { recursive: true })
    .filter((name) => pattern.test(name))
    .sort();
  return Array.from({ length: count }, (_, i) => readFileSync(join(root, names[i % names.length]), 'utf8'));
}

export const readmes = (count) => texts('', /readme\.md$/i, count);

export const sources = (count) => texts('eslint/lib', /\.js$/, count);

export const blocks = (count) => Array.from({ length: count }, (_, i) => Buffer.alloc(2 ** 20, `block ${i}`));

/** As they come from a database or from JSON. */
export function orderRows(count) {
  const rows = Array.from({ length: count }, (_, id) => ({
    id,
    customer: `Customer ${id % 977}`,
    email: `customer${id % 977}@example.com`,
    country: ['DE', 'FR', 'JP', 'BR'][id % 4],
    price: (id % 500) + 0.99,
    quantity: (id % 7) + 1,
    isPaid: id % 3 > 0,
    placed: new Date(1.7e12 + id * 6e4).toISOString(),
  }));
  return JSON.parse(JSON.stringify(rows));
}

/** A new folder, which is removed at exit. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  return folder;
}

/** Writes `count` orders as JSON lines, in whole thousands. Gives the path, and the sum of their quantities. */
export function ordersFile(count) {
  const path = join(scratchFolder(), 'orders.jsonl');
  const rows = orderRows(1000);
  const text = rows.map((row) => `${JSON.stringify(row)}\n`).join('');
  for (let written = 0; written < count; written += rows.length) appendFileSync(path, text);
  return { path, quantity: rows.reduce((sum, row) => sum + row.quantity, 0) * Math.ceil(count / rows.length) };
}
