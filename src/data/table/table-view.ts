/** Some rows of some columns of a table's buffer. It is what crosses, and what a pool splits. */
import { inspect } from 'node:util';
import { checkInteger } from '../../core/base/checks.js';
import { countSharedObject } from '../../core/memory/shareable.js';
import { registerHandle } from '../../send/common/registry.js';
import { itemsOf, type Part, type Positions, SPLIT, type Split, type Splittable } from '../splitting.js';
import { ColumnReaders, type ReadValue } from './column-reader.js';
import { BARE_ROWS, GROUP_BITS, GROUP_ROWS } from './layout.js';
import { rowReader } from './row-reader.js';

export interface Selection {
  readonly buffer: SharedArrayBuffer;
  readonly names: readonly string[];
  /** The stored column of each name. */
  readonly columns: readonly number[];
  readonly firstRow: number;
  readonly length: number;
  /** Its items are the values of its one column, and not rows. */
  readonly isColumn: boolean;
}

export function checkIndex(name: string, index: unknown): number {
  return checkInteger(name, index, -Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

export class TableView implements Positions, Splittable, Iterable<unknown> {
  readonly #selection: Selection;
  readonly #readers: ColumnReaders;
  /** What reads the items of each group, once it has been needed. */
  readonly #groups: ReadValue[] = [];

  constructor(selection: Selection) {
    this.#selection = selection;
    this.#readers = ColumnReaders.of(selection.buffer);
    countSharedObject();
  }

  static {
    registerHandle<TableView>({
      name: 'TableView',
      matches: (value): value is TableView => #selection in value,
      pack: (view) => ({ data: view.#selection }),
      unpack: (selection) => new TableView(selection as Selection),
    });
  }

  static selectionOf(view: TableView): Selection {
    return view.#selection;
  }

  get length(): number {
    return this.#selection.length;
  }

  get size(): number {
    return this.length;
  }

  at(index: number): unknown {
    const { firstRow, length } = this.#selection;
    const position = checkIndex('index', index) < 0 ? index + length : index;
    return position >= 0 && position < length ? this.#itemIn(firstRow + position) : undefined;
  }

  readonly #itemIn = (row: number): unknown => {
    const group = row >>> GROUP_BITS;
    const read = this.#groups[group] ?? this.#openGroup(group);
    return read(row & (GROUP_ROWS - 1));
  };

  #openGroup(group: number): ReadValue {
    const { names, columns, isColumn } = this.#selection;
    const readers = columns.map((column) => this.#readers.get(group, column));
    this.#groups[group] = isColumn ? readers[0].read : rowReader(names, readers, this.#readers.get(group, BARE_ROWS));
    return this.#groups[group];
  }

  partOf(from: number, to: number): Part {
    const first = this.#selection.firstRow + from;
    const end = this.#selection.firstRow + to;
    const group = first >>> GROUP_BITS;
    const start = group * GROUP_ROWS;
    if (first === end || end > start + GROUP_ROWS) return { first, end, at: this.#itemIn };
    return { first: first - start, end: end - start, at: this.#groups[group] ?? this.#openGroup(group) };
  }

  [SPLIT](): Split {
    return { positions: this };
  }

  [Symbol.iterator](): Iterator<unknown> {
    return itemsOf(this.partOf(0, this.length));
  }

  /** Only a column is ever shown to the user as it is. */
  [inspect.custom](): string {
    return `TableColumn { ${inspect(this.#selection.names[0])}, length: ${this.length} }`;
  }
}
