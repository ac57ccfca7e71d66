/** A whole file's bytes to its lines, from the start: through gzip, past a byte order mark, and past skipped lines. */
import { type Inflater, newInflater } from '../../core/internals/gunzip.js';
import { detectEncoding, mayBecomeMark } from './encoding.js';
import { LineSplitter, nameLine } from './line-splitter.js';

export interface LineSettings {
  readonly path: string;
  readonly skip: number;
  readonly encoding: string;
}

const GZIP_MAGIC = [0x1f, 0x8b];
const NO_BYTES = Buffer.alloc(0);

export function isGzip(head: Buffer): boolean {
  return head[0] === GZIP_MAGIC[0] && head[1] === GZIP_MAGIC[1];
}

export class LineStream {
  readonly #settings: LineSettings;
  /** The first bytes, for as long as they are too few to tell what follows. A pipe may give them one by one. */
  #head: Buffer = NO_BYTES;
  #inflater: Inflater | undefined;
  #splitter: LineSplitter | undefined;
  #count = 0;

  constructor(settings: LineSettings) {
    this.#settings = settings;
  }

  /** Yields the lines that end in this block, in batches of a bounded size. An empty block is the file's end. */
  *write(block: Buffer): Generator<string[], void, undefined> {
    const isEnd = block.length === 0;
    const isUndecided = this.#inflater === undefined && this.#splitter === undefined;
    const bytes = isUndecided ? this.#takeHeadWith(block) : block;
    if (isUndecided && isGzip(bytes)) this.#inflater = newInflater();
    if (this.#inflater) yield* this.#inflate(this.#inflater, bytes);
    else yield this.#split(bytes, { isEnd: false });
    if (isEnd) yield this.#split(NO_BYTES, { isEnd });
  }

  #takeHeadWith(block: Buffer): Buffer {
    const bytes = Buffer.concat([this.#head, block]);
    this.#head = NO_BYTES;
    return bytes;
  }

  *#inflate(inflater: Inflater, bytes: Buffer): Generator<string[], void, undefined> {
    try {
      for (const text of inflater.write(bytes)) yield this.#split(text, { isEnd: false });
    } catch (cause) {
      if (!String((cause as NodeJS.ErrnoException).code).startsWith('Z_')) throw cause;
      const { path } = this.#settings;
      const problem = `${path} is a gzip file that is damaged or cut short (${(cause as Error).message})`;
      throw new Error(`${problem}. Get a whole copy of it`, { cause });
    }
  }

  #split(block: Buffer, { isEnd }: { isEnd: boolean }): string[] {
    const { path, skip } = this.#settings;
    let bytes = block;
    if (this.#splitter === undefined) {
      bytes = this.#takeHeadWith(block);
      const mayBecomeGzip = bytes.length === 1 && bytes[0] === GZIP_MAGIC[0];
      if (!isEnd && (mayBecomeGzip || mayBecomeMark(bytes))) {
        this.#head = bytes;
        return [];
      }
      const { encoding, markBytes } = detectEncoding(bytes, this.#settings.encoding, path);
      this.#splitter = new LineSplitter(encoding);
      bytes = bytes.subarray(markBytes);
    }
    try {
      const lines = this.#splitter.write(bytes);
      if (isEnd) lines.push(...this.#splitter.end());
      const toSkip = skip - this.#count;
      this.#count += lines.length;
      return toSkip > 0 ? lines.slice(toSkip) : lines;
    } catch (error) {
      nameLine(error, path, this.#count + 1);
      throw error;
    }
  }

  close(): void {
    this.#inflater?.close();
  }
}
