/** Reading one column of one group. Each way to store values has a small function of its own, which V8 can inline. */
import { decodeWords } from '../../send/message.js';
import { Kind, Section, StoredColumn } from './layout.js';

/** Gives the value of a row, by its index within the group. */
export type ReadValue = (row: number) => unknown;

export interface ColumnReader {
  /** It gives `undefined` for a row that does not have the column. */
  readonly read: ReadValue;
  /** Undefined if every row has the column. */
  readonly has: ((row: number) => boolean) | undefined;
  readonly isAbsent: boolean;
}

const DICTIONARIES = -1;
/** The values of the kinds up to `Kind.True`, which store nothing more. */
const CONSTANTS = [undefined, undefined, null, false, true];

function textReader(column: StoredColumn): (index: number) => string {
  const ends = column.section(Section.StringEnds, Uint32Array);
  const wide = column.bytes(Section.WideText);
  const text = wide.length > 0 ? wide : column.bytes(Section.NarrowText);
  const encoding = wide.length > 0 ? 'utf16le' : 'latin1';
  return (index) => text.toString(encoding, index === 0 ? 0 : ends[index - 1], ends[index]);
}

interface Dictionary {
  /** The strings that this thread has decoded and kept, by their codes. */
  readonly known: readonly (string | undefined)[];
  readonly decode: (code: number) => string;
}

function openDictionary(column: StoredColumn): Dictionary {
  const decode = textReader(column);
  if (column.section(Section.Kinds, Uint8Array)[0] !== Kind.True) return { known: [], decode };
  const known = new Array<string | undefined>(column.section(Section.StringEnds, Uint32Array).length).fill(undefined);
  const decodeAndKeep = (code: number): string => {
    known[code] = decode(code);
    return known[code];
  };
  return { known, decode: decodeAndKeep };
}

function numberReader(column: StoredColumn): (row: number) => number {
  const integers = column.section(Section.Integers, Int32Array);
  const doubles = column.section(Section.Doubles, Float64Array);
  return integers.length > 0 ? (row) => integers[row] : (row) => doubles[row];
}

function encodedReader(column: StoredColumn): ReadValue {
  const ends = column.section(Section.EncodedEnds, Uint32Array);
  const words = column.section(Section.Words, Int32Array);
  const bytes = column.bytes(Section.Words);
  return (row) => decodeWords(words, bytes, row === 0 ? 0 : ends[row - 1]);
}

/** What this thread has made to read one table's buffer. All its views of the table share it. */
export class ColumnReaders {
  static readonly #byBuffer = new WeakMap<SharedArrayBuffer, ColumnReaders>();
  readonly buffer: SharedArrayBuffer;
  readonly #dictionaries: Dictionary[] = [];
  /** By column, and then by group. */
  readonly #readers: ColumnReader[][] = [];

  private constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
  }

  static of(buffer: SharedArrayBuffer): ColumnReaders {
    const readers = this.#byBuffer.get(buffer) ?? new ColumnReaders(buffer);
    this.#byBuffer.set(buffer, readers);
    return readers;
  }

  get(group: number, column: number): ColumnReader {
    this.#readers[column] ??= [];
    this.#readers[column][group] ??= this.#make(group, column);
    return this.#readers[column][group];
  }

  #make(group: number, index: number): ColumnReader {
    const column = new StoredColumn(this.buffer, group, index);
    const kinds = column.section(Section.Kinds, Uint8Array);
    if (kinds.length === 0) return { read: () => undefined, has: () => false, isAbsent: true };
    if (kinds.length === 1) return { read: this.#readerOf(kinds[0], column, index), has: undefined, isAbsent: false };
    const byKind: ReadValue[] = [];
    for (let kind = Kind.Missing; kind <= Kind.Encoded; kind++)
      if (kinds.includes(kind)) byKind[kind] = this.#readerOf(kind, column, index);
    const has = byKind[Kind.Missing] ? (row: number) => kinds[row] !== Kind.Missing : undefined;
    const isConstantsOnly = byKind.length <= CONSTANTS.length;
    const read: ReadValue = isConstantsOnly ? (row) => CONSTANTS[kinds[row]] : (row) => byKind[kinds[row]](row);
    return { read, has, isAbsent: false };
  }

  #readerOf(kind: Kind, column: StoredColumn, index: number): ReadValue {
    switch (kind) {
      case Kind.Number:
        return numberReader(column);
      case Kind.Date: {
        const readTime = numberReader(column);
        return (row) => new Date(readTime(row));
      }
      case Kind.String:
        return this.#stringReader(column, index);
      case Kind.Encoded:
        return encodedReader(column);
      default:
        return () => CONSTANTS[kind];
    }
  }

  #stringReader(column: StoredColumn, index: number): ReadValue {
    const codes = column.section(Section.Codes, Uint16Array);
    if (codes.length === 0) return textReader(column);
    this.#dictionaries[index] ??= openDictionary(new StoredColumn(this.buffer, DICTIONARIES, index));
    const { known, decode } = this.#dictionaries[index];
    return (row) => known[codes[row]] ?? decode(codes[row]);
  }
}
