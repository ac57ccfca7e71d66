/** Building a table's buffer, row by row. It keeps the values of one group at a time. */
import { wrongType } from '../../core/base/checks.js';
import { SendError } from '../../core/base/errors.js';
import { countOwnBuffer } from '../../core/memory/pressure.js';
import { ColumnWriter } from './column-writer.js';
import { BARE_ROWS, GROUP_ROWS, joinPieces, writePiece } from './layout.js';

/** Each column that a group has takes room in all its rows, so keys that are really data would take far too much. */
const MOST_COLUMNS = 4096;

/** To shrink a resizable buffer gives its memory back at once, so a table is never in memory twice. */
type Piece = ArrayBuffer & { resizable?: boolean; resize?(bytes: number): void };

function allocateResizable(bytes: number): Piece {
  return Reflect.construct(ArrayBuffer, [bytes, { maxByteLength: bytes }]) as Piece;
}

function checkRow(row: unknown, index: number): asserts row is Record<string, unknown> {
  const prototype: unknown = typeof row === 'object' && row !== null ? Object.getPrototypeOf(row) : undefined;
  const isLocal = prototype === Object.prototype || prototype === null;
  // A test runner may have made it in another realm.
  if (!isLocal && (prototype === undefined || Object.getPrototypeOf(prototype) !== null))
    throw wrongType(`rows[${index}]`, 'a plain object, such as { ...instance } or { value }', row);
  for (const key of Object.getOwnPropertySymbols(row)) {
    if (Object.prototype.propertyIsEnumerable.call(row, key))
      throw new SendError(`Cannot send rows[${index}]: it has the key ${String(key)}. Name each column with a string`);
  }
}

export class TableWriter {
  length = 0;
  readonly #bareRows = new ColumnWriter('');
  readonly #columns = new Map<string, ColumnWriter>();
  readonly #pieces: Piece[] = [];
  /** The last row's keys and their columns. The next row usually has the same. */
  readonly #lastKeys: string[] = [];
  readonly #lastColumns: ColumnWriter[] = [];

  /** In the order in which they were first seen. Their stored columns follow the hidden one. */
  get names(): string[] {
    return [...this.#columns.keys()];
  }

  column(name: string): ColumnWriter {
    let column = this.#columns.get(name);
    if (column) return column;
    if (this.#columns.size === MOST_COLUMNS) {
      throw new RangeError(
        `A table can have ${MOST_COLUMNS} columns, and the rows have more keys. Put keys that vary into a nested object`,
      );
    }
    column = new ColumnWriter(name);
    this.#columns.set(name, column);
    return column;
  }

  addRow(row: unknown): void {
    checkRow(row, this.length);
    if (Object.getPrototypeOf(row) === null) this.set(this.#bareRows, true);
    let i = 0;
    // V8 reads the fields of this loop by their places, where `Object.keys` would need a look-up for each.
    for (const key in row) {
      if (!Object.prototype.hasOwnProperty.call(row, key)) continue;
      if (this.#lastKeys[i] !== key) {
        this.#lastColumns[i] = this.column(key);
        this.#lastKeys[i] = key;
      }
      this.set(this.#lastColumns[i], row[key]);
      i++;
    }
    this.endRow();
  }

  /** Gives the row that is being written a value. */
  set(column: ColumnWriter, value: unknown): void {
    column.set(this.length % GROUP_ROWS, value, this.length);
  }

  endRow(): void {
    this.length++;
    if (this.length % GROUP_ROWS === 0) this.#finishGroup(GROUP_ROWS, allocateResizable);
  }

  get #stored(): ColumnWriter[] {
    return [...this.#columns.values()].toSpliced(BARE_ROWS, 0, this.#bareRows);
  }

  #finishGroup(count: number, allocate: (bytes: number) => Piece): void {
    const sections = this.#stored.map((column) => column.finishGroup(count));
    this.#pieces.push(writePiece(sections, allocate));
  }

  finish(): SharedArrayBuffer {
    const allocate = (bytes: number): Piece => new ArrayBuffer(bytes);
    if (this.length % GROUP_ROWS !== 0) this.#finishGroup(this.length % GROUP_ROWS, allocate);
    const dictionaries = this.#stored.map((column) => column.finishDictionary());
    const buffer = joinPieces([...this.#pieces, writePiece(dictionaries, allocate)], (piece: Piece) => {
      if (piece.resizable) piece.resize!(0);
    });
    countOwnBuffer(buffer);
    return buffer;
  }
}
