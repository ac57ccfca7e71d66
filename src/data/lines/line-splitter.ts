/** Bytes to lines, block by block. A line ends at LF, CRLF or a lone CR, as for `readline`. */
import { type Decoder, decoderFor } from './encoding.js';

/** In characters, so that 64 MiB fit in any encoding. */
export const LONGEST_LINE: number = 2 ** 26;

const LINE_END = /\r\n|\n|\r/;

export class LineSplitter {
  readonly #decoder: Decoder;
  #unfinished = '';
  #endedWithReturn = false;

  constructor(encoding: string) {
    this.#decoder = decoderFor(encoding);
  }

  /** Returns the lines that end in this block. It throws if the first of them is too long, or the unfinished one. */
  write(block: Buffer): string[] {
    return this.#split(this.#decoder.write(block));
  }

  /** Returns the last line, if that has no end of its own. */
  end(): string[] {
    const lines = this.#split(this.#decoder.end());
    return this.#unfinished === '' ? lines : [...lines, this.#unfinished];
  }

  #split(decoded: string): string[] {
    if (decoded === '') return [];
    const text = this.#endedWithReturn && decoded.startsWith('\n') ? decoded.slice(1) : decoded;
    this.#endedWithReturn = text.endsWith('\r');
    const lines = text.split(text.includes('\r') ? LINE_END : '\n');
    lines[0] = this.#unfinished + lines[0];
    if (lines[0].length > LONGEST_LINE)
      throw new RangeError('A line is longer than 64 MiB. If the file is not text in lines, read it as a stream');
    this.#unfinished = lines.pop()!;
    return lines;
  }
}

/** Adds the file and the line's number to an error's message and stack. Anything else that was thrown stays as it is. */
export function nameLine(error: unknown, path: string, line: number): void {
  if (typeof (error as Error | undefined)?.message !== 'string') return;
  const { message, stack } = error as Error;
  const named = `${message} (line ${line} of ${path})`;
  const define = (key: string, value: string): boolean =>
    Reflect.defineProperty(error as Error, key, { value, writable: true, configurable: true });
  define('message', named);
  if (typeof stack === 'string' && message !== '')
    define(
      'stack',
      stack.replace(`: ${message}`, () => `: ${named}`),
    );
}
