/** `fileLines`: its options, and its two loops. */
import fs from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { checkInteger, checkOptions, wrongType } from '../../core/base/checks.js';
import { turnAfterSlowStep } from '../../core/wait/loop.js';
import { registerHandle } from '../../send/common/registry.js';
import { SPLIT, type Split, type Splittable } from '../splitting.js';
import { checkEncoding } from './encoding.js';
import { BLOCK_BYTES, type FixedFile, fixFile, readFrom } from './fixed-file.js';
import { LinePositions } from './line-positions.js';
import { nameLine } from './line-splitter.js';
import { type LineSettings, LineStream } from './line-stream.js';

/** The options of `fileLines`. */
export interface FileLinesOptions {
  /** How many lines to leave out at the start, such as a header. Default: 0. */
  skip?: number | undefined;
  /** For a file with no byte order mark, such as `'latin1'` or `'shift_jis'`. Default: UTF-8. */
  encoding?: string | undefined;
}

// Each of these three ends with an empty block.

function* blocksOfFile(file: FixedFile): Generator<Buffer> {
  for (let at = 0; at < file.size; at += BLOCK_BYTES)
    yield readFrom(file, (read) => read(at, Math.min(BLOCK_BYTES, file.size - at)));
  yield Buffer.alloc(0);
}

function* blocksOfPipe(path: string): Generator<Buffer> {
  const descriptor = fs.openSync(path, 'r');
  try {
    const block = Buffer.allocUnsafe(BLOCK_BYTES);
    for (let count = -1; count !== 0;) {
      count = fs.readSync(descriptor, block);
      yield block.subarray(0, count);
    }
  } finally {
    fs.closeSync(descriptor);
  }
}

async function* blocksOfPipeAsync(path: string): AsyncGenerator<Buffer> {
  const pipe = await fs.promises.open(path, 'r');
  try {
    const block = Buffer.allocUnsafe(BLOCK_BYTES);
    for (let count = -1; count !== 0;) {
      count = (await pipe.read(block, 0, block.length, null)).bytesRead;
      yield block.subarray(0, count);
    }
  } finally {
    await pipe.close();
  }
}

class FileLines implements Iterable<string>, AsyncIterable<string>, Splittable {
  readonly #settings: LineSettings;

  constructor(settings: LineSettings) {
    this.#settings = settings;
  }

  static {
    registerHandle<FileLines>({
      name: 'fileLines',
      matches: (value): value is FileLines => #settings in value,
      pack: (lines) => ({ data: lines.#settings }),
      unpack: (settings) => new FileLines(settings as LineSettings),
    });
  }

  *[Symbol.iterator](): Generator<string, void, undefined> {
    const { path } = this.#settings;
    const file = fixFile(path);
    const stream = new LineStream(this.#settings);
    try {
      for (const block of file ? blocksOfFile(file) : blocksOfPipe(path))
        for (const lines of stream.write(block)) yield* lines;
    } finally {
      stream.close();
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<string, void, undefined> {
    const { path } = this.#settings;
    const file = fixFile(path);
    const stream = new LineStream(this.#settings);
    try {
      for await (const block of file ? blocksOfFile(file) : blocksOfPipeAsync(path)) {
        for (const lines of stream.write(block)) {
          for (const line of lines) yield line;
          await turnAfterSlowStep();
        }
      }
    } finally {
      stream.close();
    }
  }

  [SPLIT](): Split {
    const { path, encoding, skip } = this.#settings;
    const locate = (error: unknown, index: number): void => nameLine(error, path, skip + index + 1);
    try {
      const file = fixFile(path);
      if (file) return { positions: LinePositions.of(file, encoding, skip), locate };
      return { positions: undefined, mayBlock: !fs.statSync(path).isFile(), locate };
    } catch {
      // The caller's loop meets the same trouble, and gives it to the map's reader as any input's error.
      return { positions: undefined, locate };
    }
  }

  [inspect.custom](): string {
    return `fileLines(${inspect(this.#settings.path)})`;
  }
}

/**
 * The lines of a text file, without their ends, for `for` and `for await`. A pool's workers read them for themselves.
 * A gzip file is unpacked. Each loop or map reads the file anew, as far as its length at that start.
 * @example const total = await pool.mapReduce((line) => JSON.parse(line).price, (a, b) => a + b, fileLines('orders.jsonl'));
 */
export function fileLines(path: string | URL, options?: FileLinesOptions): Iterable<string> & AsyncIterable<string> {
  if (typeof path !== 'string' && !(path instanceof URL)) throw wrongType('path', 'a string or a file URL', path);
  if (path === '') throw new RangeError('path must name a file, but is empty');
  checkOptions(options, ['skip', 'encoding']);
  const { skip = 0, encoding } = options ?? {};
  return new FileLines({
    path: typeof path === 'string' ? resolve(path) : fileURLToPath(path),
    skip: checkInteger('skip', skip, 0, Number.MAX_SAFE_INTEGER),
    encoding: encoding === undefined ? 'utf-8' : checkEncoding(encoding),
  });
}
