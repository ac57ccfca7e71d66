/** The lines of a regular file by their positions, so that each worker can read its own. */
import { checkCancelled } from '../../core/wait/stop.js';
import { registerHandle } from '../../send/common/registry.js';
import type { Part, Positions } from '../splitting.js';
import { detectEncoding, MARK_BYTES, unitOf } from './encoding.js';
import { BLOCK_BYTES, type FixedFile, type ReadAt, readFrom } from './fixed-file.js';
import { isGzip } from './line-stream.js';
import { LineSplitter, LONGEST_LINE, nameLine } from './line-splitter.js';

const LF = 0x0a;
const CR = 0x0d;
/** A search for the beginning of a line reads little at first, since most lines are short. */
const FIRST_BLOCK = 512;
const LARGEST_BLOCK = 2 ** 20;
/** The lines in so many bytes show how long a line is. */
const SAMPLE_BYTES = 2 ** 14;
/** A line of more bytes than this is too long in any encoding. */
const SURELY_TOO_LONG = 4 * LONGEST_LINE + 8;

/** All that crosses. Positions here are offsets in the file. */
interface Text {
  readonly file: FixedFile;
  readonly encoding: string;
  /** Where the first line begins that is not skipped, and how many are. */
  readonly start: number;
  readonly skipped: number;
  readonly lineBytes: number;
}

function unitsIn(bytes: Buffer, encoding: string): Uint8Array | Uint16Array {
  if (unitOf(encoding) === 1) return bytes;
  const units = new Uint16Array(bytes.length >> 1);
  for (let i = 0; i < units.length; i++)
    units[i] = encoding === 'utf-16be' ? bytes.readUInt16BE(2 * i) : bytes.readUInt16LE(2 * i);
  return units;
}

/**
 * Counts the lines that begin from `from` up to `to`, until it has `most`. It gives where the last of those begins, or
 * `to` if there are fewer. A line is seen by the end of the one before it, so `from` must lie past the text's first unit.
 */
function countLines(read: ReadAt, encoding: string, from: number, to: number, most: number) {
  const unit = unitOf(encoding)!;
  let count = 0;
  let at = from;
  for (let size = FIRST_BLOCK; at < to; size = Math.min(2 * size, LARGEST_BLOCK)) {
    if (size === LARGEST_BLOCK) checkCancelled();
    const bytes = read(at - unit, Math.min(size, to - at) + unit);
    const units = unitsIn(bytes, encoding);
    // Half a unit at the file's end begins a line too.
    const length = Math.ceil(bytes.length / unit);
    for (let i = 1; i < length; i++) {
      const before = units[i - 1];
      if (before !== LF && (before !== CR || units[i] === LF)) continue;
      count++;
      if (count === most) return { count, position: at + (i - 1) * unit };
    }
    at += size;
  }
  return { count, position: to };
}

export class LinePositions implements Positions {
  readonly #text: Text;
  readonly #unit: number;

  private constructor(text: Text) {
    this.#text = text;
    this.#unit = unitOf(text.encoding)!;
  }

  static {
    registerHandle<LinePositions>({
      name: 'LinePositions',
      matches: (value): value is LinePositions => #text in value,
      pack: (positions) => ({ data: positions.#text }),
      unpack: (text) => new LinePositions(text as Text),
    });
  }

  /** Undefined for a file that can be read only from its start. */
  static of(file: FixedFile, named: string, skipped: number): LinePositions | undefined {
    return readFrom(file, (read) => {
      const head = read(0, Math.min(file.size, MARK_BYTES));
      const { encoding, markBytes } = detectEncoding(head, named, file.path);
      const unit = unitOf(encoding);
      if (isGzip(head) || unit === undefined) return undefined;
      const start =
        skipped === 0 ? markBytes : countLines(read, encoding, markBytes + unit, file.size, skipped).position;
      const sampleBytes = Math.min(SAMPLE_BYTES, file.size - start);
      const lines = 1 + countLines(read, encoding, start + unit, start + sampleBytes, Infinity).count;
      return new LinePositions({ file, encoding, start, skipped, lineBytes: sampleBytes / lines });
    });
  }

  /** A position is one unit of the encoding. */
  get size(): number {
    return Math.ceil((this.#text.file.size - this.#text.start) / this.#unit);
  }

  get itemSize(): number {
    return Math.max(1, this.#text.lineBytes / this.#unit);
  }

  #offsetOf(position: number): number {
    return Math.min(this.#text.start + position * this.#unit, this.#text.file.size);
  }

  partOf(from: number, to: number): Part {
    const { file, encoding } = this.#text;
    const offset = this.#offsetOf(from);
    const limit = this.#offsetOf(to);
    const { lines, tooLong } = readFrom(file, (read) => {
      const begin = from === 0 ? offset : countLines(read, encoding, offset, limit, 1).position;
      if (begin === limit) return { lines: [], tooLong: undefined };
      const end = countLines(read, encoding, limit, Math.min(file.size, limit + SURELY_TOO_LONG), 1).position;
      return splitLines(read, encoding, begin, end);
    });
    return {
      first: 0,
      // A line that is too long fails in its own turn.
      end: lines.length + (tooLong ? 1 : 0),
      at(index) {
        if (index === lines.length) throw tooLong;
        return lines[index];
      },
      locate: (error, index) => nameLine(error, file.path, this.#linesBefore(from) + index + 1),
    };
  }

  /** It reads all the file up to there, which is why it is done only for an error. */
  #linesBefore(position: number): number {
    const { file, encoding, start, skipped } = this.#text;
    if (position === 0) return skipped;
    const later = readFrom(file, (read) =>
      countLines(read, encoding, start + this.#unit, this.#offsetOf(position), Infinity),
    );
    return skipped + 1 + later.count;
  }
}

/** Every block that this thread decodes is read into it. */
let room: Buffer | undefined;

/** The lines between two beginnings of lines, as far as the first that is too long. */
function splitLines(read: ReadAt, encoding: string, begin: number, end: number) {
  const splitter = new LineSplitter(encoding);
  let lines: string[] = [];
  room ??= Buffer.allocUnsafe(BLOCK_BYTES);
  try {
    for (let at = begin; at < end; at += BLOCK_BYTES)
      lines = lines.concat(splitter.write(read(at, Math.min(BLOCK_BYTES, end - at), room)));
    lines.push(...splitter.end());
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return { lines, tooLong: error };
  }
  return { lines, tooLong: undefined };
}
