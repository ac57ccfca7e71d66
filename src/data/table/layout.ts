/**
 * How a table lies in its one shared buffer. Its rows come in groups, and each group stores each column by itself, in
 * the way that suits the values that it has there.
 *
 *   buffer    a piece for each group, then the dictionaries' piece, then the offset of each piece and of the last's end
 *   piece     the number of its columns; for each, the offset and length of each `Section`; then those sections
 *   section   an array with an element for each row, or the bytes of a list of strings or encoded values
 *
 * A column's dictionary lists its strings for the whole table, so a thread decodes each only once.
 */

export const GROUP_BITS = 14;
export const GROUP_ROWS: number = 2 ** GROUP_BITS;

/** The stored columns begin with a hidden one, which has `true` for each row that has no prototype. */
export const BARE_ROWS = 0;

/** What a row has in a column. */
export const enum Kind {
  Missing,
  Undefined,
  Null,
  False,
  True,
  Number,
  /** Its time is among the numbers. */
  Date,
  String,
  Encoded,
}

export const enum Section {
  /** One `Kind` for each row, or just one if all rows have the same. Empty if no row has the column. */
  Kinds,
  /** A column has at most one of these two. */
  Integers,
  Doubles,
  /** Indexes into the dictionary. A column that has none has the next three, if it has strings. */
  Codes,
  /** Where each string ends in one of the two texts: in Latin-1, or in UTF-16, which keeps lone surrogates. */
  StringEnds,
  NarrowText,
  WideText,
  /** Where each encoded value ends among the words. */
  EncodedEnds,
  Words,
  Count,
}

export type Sections = Partial<Record<Section, ArrayBufferView>>;

interface ViewType<V> {
  new (buffer: ArrayBufferLike, offset: number, length: number): V;
  readonly BYTES_PER_ELEMENT: number;
}

const DOUBLE = Float64Array.BYTES_PER_ELEMENT;
/** The doubles that describe one column. */
const ENTRY = 2 * Section.Count;

function aligned(bytes: number): number {
  return Math.ceil(bytes / DOUBLE) * DOUBLE;
}

/** Lays the columns' sections out as one piece, in a buffer from `allocate`. */
export function writePiece(columns: readonly Sections[], allocate: (bytes: number) => ArrayBuffer): ArrayBuffer {
  const header = new Float64Array(1 + columns.length * ENTRY);
  const placed: { view: ArrayBufferView; offset: number }[] = [{ view: header, offset: 0 }];
  let offset = header.byteLength;
  header[0] = columns.length;
  columns.forEach((sections, column) => {
    for (const [section, view] of Object.entries(sections)) {
      header.set([offset, view.byteLength], 1 + column * ENTRY + 2 * Number(section));
      placed.push({ view, offset });
      offset += aligned(view.byteLength);
    }
  });
  const piece = allocate(offset);
  for (const { view, offset } of placed)
    new Uint8Array(piece, offset, view.byteLength).set(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
  return piece;
}

/** Copies the pieces into a new shared buffer. Each is handed to `onCopied` at once, so that it can be freed. */
export function joinPieces(pieces: readonly ArrayBuffer[], onCopied: (piece: ArrayBuffer) => void): SharedArrayBuffer {
  const offsets = [0];
  for (const piece of pieces) offsets.push(offsets.at(-1)! + piece.byteLength);
  const end = offsets.at(-1)!;
  const buffer = new SharedArrayBuffer(end + offsets.length * DOUBLE);
  new Float64Array(buffer, end, offsets.length).set(offsets);
  pieces.forEach((piece, index) => {
    new Uint8Array(buffer, offsets[index], piece.byteLength).set(new Uint8Array(piece));
    onCopied(piece);
  });
  return buffer;
}

/** One column's sections in one piece of a table's buffer. */
export class StoredColumn {
  readonly #buffer: SharedArrayBuffer;
  readonly #start: number;
  /** Empty for a column that first came after this piece was written. */
  readonly #entry: Float64Array;

  /** @param piece A group's number, or -1 for the dictionaries. */
  constructor(buffer: SharedArrayBuffer, piece: number, column: number) {
    const [end] = new Float64Array(buffer, buffer.byteLength - DOUBLE, 1);
    const starts = new Float64Array(buffer, end, (buffer.byteLength - end) / DOUBLE - 1);
    const start = starts.at(piece)!;
    const [columns] = new Float64Array(buffer, start, 1);
    this.#buffer = buffer;
    this.#start = start;
    this.#entry = new Float64Array(buffer, start, 1 + columns * ENTRY).subarray(1 + column * ENTRY);
  }

  /** Empty if the column does not have it. */
  section<V>(section: Section, type: ViewType<V>): V {
    const offset = this.#entry[2 * section] ?? 0;
    const bytes = this.#entry[2 * section + 1] ?? 0;
    return new type(this.#buffer, this.#start + offset, bytes / type.BYTES_PER_ELEMENT);
  }

  bytes(section: Section): Buffer {
    const { buffer, byteOffset, length } = this.section(section, Uint8Array);
    return Buffer.from(buffer, byteOffset, length);
  }
}
