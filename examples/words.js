// The file handling of word-count.js. Nothing here knows about threads.
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';

const HERE = process.env.INIT_CWD ?? '.';
const MOST_NAMED = 5;

const skipLine = (path, error) => `Skipped ${relative(HERE, path)}: ${error.code ?? error.message}`;

function filesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    try {
      return entry.isDirectory() ? filesIn(path) : entry.isFile() ? [path] : [];
    } catch (error) {
      console.error(skipLine(path, error));
      return [];
    }
  });
}

/** The files under the given folder, or else under the installed dependencies. */
export function filesToCount(given) {
  const folder = given ? resolve(HERE, given) : join(import.meta.dirname, '../node_modules');
  try {
    return filesIn(folder);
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

function readText(path) {
  const bytes = readFileSync(path);
  const head = bytes.subarray(0, 1024);
  const decoder = new TextDecoder(encodingOf(head));
  if (head.includes(0) && decoder.decode(head).includes('\0')) throw new Error('it has NULs, so it may not be text');
  return decoder.decode(bytes);
}

export const NOTHING = { words: 0, files: 0, skipped: [] };

export function countFile(path) {
  try {
    const text = readText(path);
    let words = 0;
    // A byte that is not UTF-8 is most likely a letter of an older encoding.
    for (const word = /[\p{L}\p{M}\p{N}\ufffd]+/gu; word.test(text);) words++;
    return { words, files: 1, skipped: [] };
  } catch (error) {
    return { ...NOTHING, skipped: [skipLine(path, error)] };
  }
}

export function addCounts(a, b) {
  const skipped = b.skipped.length === 0 ? a.skipped : a.skipped.concat(b.skipped);
  return { words: a.words + b.words, files: a.files + b.files, skipped };
}

export function reportSkipped(lines) {
  for (const line of lines.slice(0, MOST_NAMED)) console.error(line);
  if (lines.length > MOST_NAMED) console.error(`Skipped ${lines.length - MOST_NAMED} more`);
}
