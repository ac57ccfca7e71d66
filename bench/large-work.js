// Tasks on large data. Each side of a row runs the same ones.
export const quantityIn = (line) => JSON.parse(line).quantity;

export function sumBlock(text) {
  let sum = 0;
  for (const line of text.split('\n')) sum += quantityIn(line);
  return sum;
}

export const GROUPED_COLUMNS = ['country', 'price', 'quantity', 'isPaid'];

/** The revenue of each country, in cents. */
export const revenue = {
  create: () => new Map(),
  add(totals, row) {
    if (row.isPaid)
      totals.set(row.country, (totals.get(row.country) ?? 0) + Math.round(row.price * 100) * row.quantity);
    return totals;
  },
  combine(totals, more) {
    for (const [country, cents] of more) totals.set(country, (totals.get(country) ?? 0) + cents);
    return totals;
  },
};

export function groupRows(rows, from = 0, to = rows.length) {
  let totals = revenue.create();
  for (let i = from; i < to; i++) totals = revenue.add(totals, rows[i]);
  return totals;
}

/** One step of a stencil, for the cells from `from` up to `to`. The first and the last cell stay as they are. */
export function smooth(source, target, from, to) {
  for (let i = from + 1; i <= to; i++) target[i] = Math.sqrt((source[i - 1] + source[i] + source[i + 1]) / 3 + 1);
}

/** Rows as a database cursor gives them: each takes a moment to parse. */
export function* slowRows(count, work) {
  for (let id = 0; id < count; id++) {
    for (const until = performance.now() + work; performance.now() < until;);
    yield { id, customer: `Customer ${id % 977}`, price: (id % 500) + 0.99 };
  }
}

export function* slowBatches(count, work, size) {
  let batch = [];
  for (const row of slowRows(count, work)) {
    batch.push(row);
    if (batch.length < size) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}
