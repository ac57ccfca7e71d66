// The file handling of word-count.js. Nothing here knows about threads.
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

const skip = (path, error) => console.error(`Skipped ${path}: ${error.code}`);

function filesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    try {
      return entry.isDirectory() ? filesIn(path) : entry.isFile() ? [path] : [];
    } catch (error) {
      skip(path, error);
      return [];
    }
  });
}

/** The files under the given folder, or else under the installed dependencies. */
export function filesToCount(given) {
  const folder = given ? resolve(process.env.INIT_CWD ?? '.', given) : join(import.meta.dirname, '../node_modules');
  try {
    return filesIn(folder);
  } catch {
    console.error(`${folder} is not a folder that can be read. Usage: npm start [-- folder]`);
    process.exit(2);
  }
}

export function countWords(path, { quiet } = {}) {
  try {
    const bytes = readFileSync(path);
    const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
    if (encoding === 'utf-8' && bytes.subarray(0, 1024).includes(0)) return 0; // not text
    const text = new TextDecoder(encoding).decode(bytes);
    let words = 0;
    // A byte that is not UTF-8 is most likely a letter of an older encoding.
    for (const word = /[\p{L}\p{M}\p{N}\ufffd]+/gu; word.test(text);) words++;
    return words;
  } catch (error) {
    if (!quiet) skip(path, error);
    return 0;
  }
}
