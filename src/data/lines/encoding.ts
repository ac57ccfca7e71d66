/** Which encoding a file's text has, and its decoder. */
import { isAscii } from 'node:buffer';
import { wrongType } from '../../core/base/checks.js';

export interface Decoder {
  write(bytes: Buffer): string;
  end(): string;
}

/** The longest byte order mark. */
export const MARK_BYTES = 4;

/** UTF-32 is there to be refused, since its mark begins as that of UTF-16 does. */
const MARKS = [
  { encoding: 'utf-8', bytes: [0xef, 0xbb, 0xbf] },
  { encoding: 'utf-32', bytes: [0xff, 0xfe, 0, 0] },
  { encoding: 'utf-32', bytes: [0, 0, 0xfe, 0xff] },
  { encoding: 'utf-16le', bytes: [0xff, 0xfe] },
  { encoding: 'utf-16be', bytes: [0xfe, 0xff] },
];

/** The names by which Node's streams know an encoding. To a `TextDecoder`, the last two would mean Windows-1252. */
const NODE_NAMES = new Map([
  ['utf16le', 'utf-16le'],
  ['ucs2', 'utf-16le'],
  ['binary', 'latin1'],
  ['latin1', 'latin1'],
  ['ascii', 'ascii'],
]);

/** Returns the encoding's one name. */
export function checkEncoding(encoding: unknown): string {
  if (typeof encoding !== 'string') throw wrongType('encoding', 'a string', encoding);
  try {
    return NODE_NAMES.get(encoding.toLowerCase()) ?? new TextDecoder(encoding).encoding;
  } catch {
    throw new RangeError(
      `encoding must name one that Node.js knows, such as "latin1", "windows-1252" or "shift_jis", but is "${encoding}"`,
    );
  }
}

/** Whether more bytes could still turn these first ones into a byte order mark, or into another. */
export function mayBecomeMark(head: Buffer): boolean {
  return MARKS.some(({ bytes }) => head.length < bytes.length && head.every((byte, i) => byte === bytes[i]));
}

/** The encoding of the text that begins so, and the length of its mark. A mark overrules the encoding that was named. */
export function detectEncoding(head: Buffer, named: string, path: string): { encoding: string; markBytes: number } {
  const mark = MARKS.find(({ bytes }) => bytes.every((byte, i) => byte === head[i]));
  if (mark?.encoding === 'utf-32')
    throw new RangeError(`${path} is in UTF-32, which Node.js cannot decode. Save it as UTF-8`);
  return { encoding: mark?.encoding ?? named, markBytes: mark?.bytes.length ?? 0 };
}

function nodeDecoder(encoding: BufferEncoding): Decoder {
  return new (process.getBuiltinModule('node:string_decoder').StringDecoder)(encoding);
}

/** Text needs no decoder for as long as it is ASCII. */
function utf8Decoder(): Decoder {
  let decoder: Decoder | undefined;
  return {
    write(bytes) {
      if (decoder === undefined && isAscii(bytes)) return bytes.toString('latin1');
      decoder ??= nodeDecoder('utf-8');
      return decoder.write(bytes);
    },
    end: () => decoder?.end() ?? '',
  };
}

export function decoderFor(encoding: string): Decoder {
  if (encoding === 'utf-8') return utf8Decoder();
  if (Buffer.isEncoding(encoding)) return nodeDecoder(encoding);
  const decoder = new TextDecoder(encoding, { ignoreBOM: true });
  return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() };
}

/**
 * The size in bytes of the units in which a line's end can be found without decoding. Undefined for the one encoding
 * in which a line's meaning depends on those before it.
 */
export function unitOf(encoding: string): 1 | 2 | undefined {
  if (encoding === 'iso-2022-jp') return undefined;
  return encoding.startsWith('utf-16') ? 2 : 1;
}
