/** The text of a loaded file without the debugger: what is on disk, if that has not changed since the process began. */
import { readFileSync, statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { performance } from 'node:perf_hooks';
import { fileURLToPath } from 'node:url';

const { timeOrigin } = performance;

export function pathOfUrl(url: string): string | undefined {
  try {
    return url.startsWith('file:') ? fileURLToPath(url) : isAbsolute(url) ? url : undefined;
  } catch {
    // Any script can call itself anything, and must not fail the sends of others.
    return undefined;
  }
}

/** In bytes. Undefined unless Node.js runs such a file as it is, and it was there before this thread. */
export function sizeIfUnchanged(path: string): number | undefined {
  try {
    const stats = /(\.[cm]?js|[/\\][^./\\]+)$/.test(path) ? statSync(path) : undefined;
    return stats?.isFile() && stats.ctimeMs < timeOrigin ? stats.size : undefined;
  } catch {
    return undefined;
  }
}

export function readText(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined;
  }
}

/** The offset at which a line begins, or -1. */
export function lineStart(text: string, line: number): number {
  const breaks = /\r\n?|[\n\u2028\u2029]/g;
  for (let passed = 0; passed < line; passed++) if (!breaks.test(text)) return -1;
  return breaks.lastIndex;
}

/** Whether a function's text lies over the place that V8 gives for it. After a loader's changes, it does not. */
export function holdsAt(text: string, part: string, line: number, column: number): boolean {
  const start = text.includes(part) ? lineStart(text, line) : -1;
  if (start < 0) return false;
  const at = start + column;
  return text.slice(Math.max(0, at - part.length + 1), at + part.length).includes(part);
}

export function sourceMapOf(text: string): string | undefined {
  const mark = `//# source${'MappingURL'}=`;
  const at = text.lastIndexOf(mark);
  return at < 0 ? undefined : /^(\S+)\s*$/.exec(text.slice(at + mark.length))?.[1];
}
