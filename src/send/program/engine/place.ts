/** Places in the source: where the running code is, and how its author would name that. */
import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';
import { callSites } from '../../../core/internals/call-sites.js';
import type { Script } from './script.js';

const MOST_FRAMES = 64;

/** The calls that led here, with no source map applied. Empty where V8 does not tell. */
export function stackFrames(): NodeJS.CallSite[] {
  return callSites(MOST_FRAMES, stackFrames) ?? [];
}

function isOfNode(frame: NodeJS.CallSite): boolean {
  return (frame.getFileName() || 'node:').startsWith('node:');
}

/** The top level of the module that is being loaded, if that is what runs now. */
export function loadingSite(): NodeJS.CallSite | undefined {
  const isTopOfModule = (frame: NodeJS.CallSite): boolean =>
    !frame.getFunctionName() && frame.getEnclosingLineNumber() === 1 && frame.getEnclosingColumnNumber() === 1;
  return stackFrames().find((frame) => !isOfNode(frame) && isTopOfModule(frame));
}

/** The file and the line, through a source map if there is one. The line and the column count from 0. */
function placeName(file: string, line: number, column: number): string {
  const entry = findSourceMap(file)?.findEntry(line, column);
  const [url, at] = entry && 'originalSource' in entry ? [entry.originalSource, entry.originalLine] : [file, line];
  return `${url.startsWith('file:') ? fileURLToPath(url) : url || '[eval]'}:${at + 1}`;
}

/** The place that comes after the text `lead`, which starts at a line and a column of the script. */
export function placeAfter(script: Script, lead: string, line: number = 0, column: number = 0): string {
  const lines = lead.split(/\r\n?|[\n\u2028\u2029]/);
  return placeName(script.url, line + lines.length - 1, lines.at(-1)!.length + (lines.length === 1 ? column : 0));
}

/** The innermost call that is neither the library's nor Node's. */
export function frameOfCaller(): NodeJS.CallSite | undefined {
  const frames = stackFrames();
  const library = frames[0]?.getFileName();
  return frames.find((each) => each.getFileName() !== library && !isOfNode(each));
}

/** Where the library was called. */
export function placeOfCaller(): string {
  const frame = frameOfCaller();
  if (!frame) return __filename;
  return placeName(frame.getFileName()!, frame.getLineNumber()! - 1, frame.getColumnNumber()! - 1);
}
