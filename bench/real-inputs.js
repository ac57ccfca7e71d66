// The inputs of the real-work rows. The files come from the installed dependencies, so the lock file fixes them.
import { readdirSync, readFileSync } from 'node:fs';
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
