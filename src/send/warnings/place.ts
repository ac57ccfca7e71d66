/** Naming a place in the source, as its author sees it. */
import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';
import type { Script } from '../program/engine/inspector.js';
import { callSites } from '../program/engine/stack.js';

/** The line and the column count from 0. */
export function placeName(file: string, line: number, column: number): string {
  const entry = findSourceMap(file)?.findEntry(line, column);
  const [url, at] = entry && 'originalSource' in entry ? [entry.originalSource, entry.originalLine] : [file, line];
  return `${url.startsWith('file:') ? fileURLToPath(url) : url || '[eval]'}:${at + 1}`;
}

/** The place that comes after the text `lead`, which starts at a line and a column of the script. */
export function placeAfter(script: Script, lead: string, line: number = 0, column: number = 0): string {
  const lines = lead.split(/\r\n?|[\n\u2028\u2029]/);
  return placeName(script.url, line + lines.length - 1, lines.at(-1)!.length + (lines.length === 1 ? column : 0));
}

/** Where the library was called. */
export function placeOfCaller(): string {
  const sites = callSites();
  const library = sites[0]?.getFileName();
  const site = sites.find((each) => each.getFileName() !== library && !/^node:|^$/.test(each.getFileName() ?? ''));
  if (!site) return library ?? '';
  return placeName(site.getFileName()!, site.getLineNumber()! - 1, site.getColumnNumber()! - 1);
}
