// The file handling of word-count.js. Nothing here knows about threads.
import { closeSync, openSync, readdirSync, readFileSync, readSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { fileLines } from 'treadle';

const HERE = process.env.INIT_CWD ?? '.';
const MOST_NAMED = 5;
const LARGE_BYTES = 2 ** 22;
const HEAD_BYTES = 1024;

const skipLine = (path, error) => `Skipped ${relative(HERE, path)}: ${error.code ?? error.message}`;

function filesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    try {
      return entry.isDirectory() ? filesIn(path) : entry.isFile() ? [{ path, size: statSync(path).size }] : [];
    } catch (error) {
      console.error(skipLine(path, error));
      return [];
    }
  });
}

/** The paths of the small and the large files under the given folder, or else under the installed dependencies. */
export function filesToCount(given) {
  const folder = given ? resolve(HERE, given) : join(import.meta.dirname, '../node_modules');
  try {
    const files = filesIn(folder);
    const pathsWhere = (test) => files.filter(({ size }) => test(size)).map(({ path }) => path);
    return { small: pathsWhere((size) => size < LARGE_BYTES), large: pathsWhere((size) => size >= LARGE_BYTES) };
  } catch {
    console.error(`${folder} is not a folder that can be read. Usage: npm start [-- folder]`);
    process.exit(2);
  }
}

/** UTF-16 with no byte order mark shows by its zeros, if most of its letters are Latin. */
function encodingOf(head) {
  const marked = { fffe: 'utf-16le', feff: 'utf-16be' }[head.toString('hex', 0, 2)];
  if (marked || !head.includes(0)) return marked ?? 'utf-8';
  const isMostlyZero = (side) => head.filter((byte, i) => byte === 0 && i % 2 === side).length > head.length / 4;
  return isMostlyZero(1) ? 'utf-16le' : isMostlyZero(0) ? 'utf-16be' : 'utf-8';
}

function isBinary(head) {
  return head.includes(0) && new TextDecoder(encodingOf(head)).decode(head).includes('\0');
}

function headOf(path) {
  const [file, head] = [openSync(path), Buffer.alloc(HEAD_BYTES)];
  try {
    return head.subarray(0, readSync(file, head));
  } finally {
    closeSync(file);
  }
}

// A byte that is not UTF-8 is most likely a letter of an older encoding.
export function countWords(text) {
  let words = 0;
  for (const word = /[\p{L}\p{M}\p{N}\ufffd]+/gu; word.test(text);) words++;
  return words;
}

export const NOTHING = { words: 0, files: 0, binaries: 0, skipped: [] };

export function countFile(path) {
  try {
    const bytes = readFileSync(path);
    const head = bytes.subarray(0, HEAD_BYTES);
    if (isBinary(head)) return { ...NOTHING, binaries: 1 };
    return { ...NOTHING, words: countWords(new TextDecoder(encodingOf(head)).decode(bytes)), files: 1 };
  } catch (error) {
    return { ...NOTHING, skipped: [skipLine(path, error)] };
  }
}

/** Gives the file's lines to `sumLines`. A file that cannot be read so, such as one endless line, is read whole. */
export async function countLargeFile(path, sumLines) {
  try {
    const head = headOf(path);
    if (isBinary(head)) return { ...NOTHING, binaries: 1 };
    return { ...NOTHING, words: await sumLines(fileLines(path, { encoding: encodingOf(head) })), files: 1 };
  } catch {
    return countFile(path);
  }
}

export function addCounts(a, b) {
  const skipped = b.skipped.length === 0 ? a.skipped : a.skipped.concat(b.skipped);
  return { words: a.words + b.words, files: a.files + b.files, binaries: a.binaries + b.binaries, skipped };
}

export function reportSkipped({ binaries, skipped }) {
  if (binaries > 0) console.error(`Skipped ${binaries} binary ${binaries === 1 ? 'file' : 'files'}`);
  for (const line of skipped.slice(0, MOST_NAMED)) console.error(line);
  if (skipped.length > MOST_NAMED) console.error(`Skipped ${skipped.length - MOST_NAMED} more`);
}
