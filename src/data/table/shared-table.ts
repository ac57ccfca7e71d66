/** `SharedTable`: the ways to make one, and its views. */
import { inspect } from 'node:util';
import { show, wrongType } from '../../core/base/checks.js';
import { registerHandle } from '../../send/common/registry.js';
import { SPLIT, type Split } from '../splitting.js';
import { BARE_ROWS } from './layout.js';
import { checkIndex, type Selection, TableView } from './table-view.js';
import { TableWriter } from './table-writer.js';

/** One column of a `SharedTable`. A pool's workers read it for themselves, as they do a table. */
export interface TableColumn<T> extends Iterable<T> {
  /** The number of rows. */
  readonly length: number;
  /** The value of a row, as `Array#at`. It is `undefined` for a row that does not have the column. */
  at(index: number): T | undefined;
}

type RowOf<Columns> = { -readonly [Name in keyof Columns]: Columns[Name] extends Iterable<infer T> ? T : never };

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && typeof (value as Iterable<unknown> | null)?.[Symbol.iterator] === 'function';
}

/**
 * Rows that lie in shared memory once, for every thread to read. It cannot be changed, and crosses as a handle.
 * @example const orders = SharedTable.from(rows); await pool.mapReduce((row) => row.price, (a, b) => a + b, orders);
 */
export class SharedTable<Row extends object = Record<string, unknown>> implements Iterable<Row> {
  readonly #view: TableView;

  /** Tables come from `from`, `fromAsync` and `fromColumns`. */
  private constructor(view: unknown) {
    if (!(view instanceof TableView))
      throw new TypeError('A SharedTable cannot be made with new. Use SharedTable.from(rows)');
    this.#view = view;
  }

  static {
    registerHandle<SharedTable>({
      name: 'SharedTable',
      matches: (value): value is SharedTable => #view in value,
      pack: (table) => ({ data: table.#view }),
      unpack: (view) => new SharedTable(view),
    });
  }

  static #finish<Row extends object>(writer: TableWriter): SharedTable<Row> {
    const { names, length } = writer;
    const columns = names.map((_, i) => BARE_ROWS + 1 + i);
    const buffer = writer.finish();
    return new SharedTable(new TableView({ buffer, names, columns, firstRow: 0, length, isColumn: false }));
  }

  /** Copies the rows, which are plain objects. A generator's rows need never be in memory all at once. */
  static from<Row extends object>(rows: Iterable<Row>): SharedTable<Row> {
    if (!isIterable(rows)) throw wrongType('rows', 'an iterable (for an async one, use fromAsync)', rows);
    const writer = new TableWriter();
    for (const row of rows) writer.addRow(row);
    return SharedTable.#finish(writer);
  }

  /** As `from`, for a stream, a database cursor or any other async iterable. */
  static async fromAsync<Row extends object>(
    rows: AsyncIterable<Row> | Iterable<Row | PromiseLike<Row>>,
  ): Promise<SharedTable<Row>> {
    if (!isIterable(rows) && !(Symbol.asyncIterator in Object(rows)))
      throw wrongType('rows', 'an async iterable or an iterable', rows);
    const writer = new TableWriter();
    for await (const row of rows) writer.addRow(row);
    return SharedTable.#finish(writer);
  }

  /** Copies a list of values for each column: arrays, typed arrays or other iterables, all of one length. */
  static fromColumns<Columns extends { [Name in keyof Columns]: Iterable<unknown> }>(
    columns: Columns,
  ): SharedTable<RowOf<Columns>> {
    if (typeof columns !== 'object' || columns === null || isIterable(columns))
      throw wrongType('columns', 'an object such as { name: values }', columns);
    const writer = new TableWriter();
    const lists = Object.entries(columns).map(([name, values]) => {
      if (!isIterable(values)) throw wrongType(`The column ${show(name)}`, 'an array or another iterable', values);
      const list = (Array.isArray(values) || ArrayBuffer.isView(values) ? values : [...values]) as unknown[];
      return { name, list, column: writer.column(name) };
    });
    const length = lists[0]?.list.length ?? 0;
    const odd = lists.find(({ list }) => list.length !== length);
    if (odd) {
      const lengths = `${show(lists[0].name)} has ${length} values and ${show(odd.name)} has ${odd.list.length}`;
      throw new RangeError(`All columns must have the same length, but ${lengths}`);
    }
    for (let row = 0; row < length; row++) {
      for (const { column, list } of lists) writer.set(column, list[row]);
      writer.endRow();
    }
    return SharedTable.#finish(writer);
  }

  /** The number of rows. */
  get length(): number {
    return this.#view.length;
  }

  /** The names of its columns, in the order in which the rows first had them. */
  get columns(): string[] {
    return [...TableView.selectionOf(this.#view).names];
  }

  /** A row, as a new plain object. As for `Array#at`, a negative index counts from the end. */
  at(index: number): Row | undefined {
    return this.#view.at(index) as Row | undefined;
  }

  /** Its rows, each as a new plain object. */
  [Symbol.iterator](): Iterator<Row> {
    return this.#view[Symbol.iterator]() as Iterator<Row>;
  }

  /** A view of these columns only, whose rows are quicker to make. Nothing is copied. */
  select<Name extends keyof Row & string>(...names: Name[]): SharedTable<Pick<Row, Name>> {
    return new SharedTable(this.#viewWith(this.#only([...new Set(names)])));
  }

  /** A view of the rows from `from` up to `to`, which count as for `Array#slice`. Nothing is copied. */
  slice(from: number = 0, to: number = this.length): SharedTable<Row> {
    const { firstRow, length } = TableView.selectionOf(this.#view);
    const place = (name: string, index: number): number => {
      if (index === Infinity) return length;
      return checkIndex(name, index) < 0 ? Math.max(0, length + index) : Math.min(index, length);
    };
    const first = place('from', from);
    const end = Math.max(first, place('to', to));
    return new SharedTable(this.#viewWith({ firstRow: firstRow + first, length: end - first }));
  }

  /** A view of one column's values. Nothing is copied. */
  column<Name extends keyof Row & string>(name: Name): TableColumn<Row[Name]> {
    return this.#viewWith({ ...this.#only([name]), isColumn: true }) as TableColumn<Row[Name]>;
  }

  #viewWith(changes: Partial<Selection>): TableView {
    return new TableView({ ...TableView.selectionOf(this.#view), ...changes });
  }

  #only(wanted: string[]): Pick<Selection, 'names' | 'columns'> {
    const { names, columns, length } = TableView.selectionOf(this.#view);
    const columnOf = (name: string): number => {
      if (typeof name !== 'string') throw wrongType('Each name of a column', 'a string', name);
      if (names.includes(name)) return columns[names.indexOf(name)];
      // A table that was made from no rows could not learn its columns, and nothing is ever read from it.
      if (length === 0 && names.length === 0) return BARE_ROWS;
      throw new RangeError(`The table has no column ${show(name)}. Choose from ${inspect(names)}`);
    };
    return { names: wanted, columns: wanted.map(columnOf) };
  }

  /** @internal */
  [SPLIT](): Split {
    return this.#view[SPLIT]();
  }

  /** @internal */
  [inspect.custom](): string {
    return `SharedTable { length: ${this.length}, columns: ${inspect(this.columns, { breakLength: Infinity, compact: true })} }`;
  }
}
