/** Tells the files of packages from those of the program. */
import { sep } from 'node:path';
import { program } from '../../../core/process/program.js';

const MARKER = `${sep}node_modules${sep}`;

export function isPackageFile(path: string): boolean {
  const at = path.lastIndexOf(MARKER);
  if (at < 0) return false;
  // An installed command's own files are the program.
  const [first, second] = path.slice(at + MARKER.length).split(sep);
  const root = path.slice(0, at + MARKER.length) + (first.startsWith('@') ? first + sep + second : first) + sep;
  return !program().entry?.startsWith(root);
}
