/** One script that V8 has compiled: a file, one of Node's own modules, or generated code. */
import type { ScriptFacts } from './debugger.js';
import { lineStart, pathOfUrl, readText, sizeIfUnchanged, sourceMapOf } from './on-disk.js';

/** A file of more characters is neither fetched ahead nor parsed, so that no send waits long for it. */
export const LARGE = 2 ** 17;

/** The debugger tells all of them. A script that is known only from a loader's table has a URL and a format. */
export type Facts = Pick<ScriptFacts, 'url'> & Partial<ScriptFacts>;

/** A `sourceURL` comment replaces the URL, but modules are known by the one that they were loaded from. */
export function urlOf({ isModule, embedderName, url }: Facts): string {
  return (isModule && embedderName) || url;
}

export class Script {
  readonly url: string;
  /** The file's path, if it came from one. */
  readonly path: string | undefined;
  readonly isModule: boolean;
  /** V8's number for it, once that is known. */
  id: string | undefined;
  readonly #fetch: (script: Script) => string;
  readonly #lineStarts = new Map<number, number>();
  #facts: Facts;
  #source: string | undefined;
  #length: number | undefined;

  /** @param fetch Gets the text from the debugger. */
  constructor(facts: Facts, fetch: (script: Script) => string, source?: string) {
    this.#facts = facts;
    this.#fetch = fetch;
    this.#source = source;
    this.id = facts.scriptId;
    this.url = urlOf(facts);
    this.path = pathOfUrl(this.url);
    this.isModule = facts.isModule === true;
  }

  /** The text as V8 ran it, after any loader. Empty if V8 has collected the script. */
  get source(): string {
    if (!this.isAtHand) this.#source = this.#fetch(this);
    return this.#source!;
  }

  /** Whether `source` can be had without a visit to the debugger. */
  get isAtHand(): boolean {
    this.#source ??= this.#readFile();
    return this.#source !== undefined;
  }

  /** In characters, or in bytes for a file that has not been read. It is 0 where only a visit would tell. */
  get length(): number {
    this.#length ??= this.#facts.length ?? this.#source?.length ?? this.#sizeOnDisk();
    return this.#length ?? 0;
  }

  get isLarge(): boolean {
    return (this.length || this.source.length) > LARGE;
  }

  get sourceMap(): string | undefined {
    const { hash, sourceMapURL } = this.#facts;
    return hash === undefined && this.isAtHand ? sourceMapOf(this.source) : sourceMapURL || undefined;
  }

  /** The text if it is at hand, without keeping it: most files that are searched are never looked at again. */
  peek(): string | undefined {
    return this.#source ?? this.#readFile();
  }

  /** Takes what the debugger says of a script with this one's URL. Returns false if that must be another. */
  tryAdopt(facts: Facts): boolean {
    if (this.id !== undefined || (this.#source !== undefined && this.#source.length !== facts.length)) return false;
    this.#facts = facts;
    this.id = facts.scriptId;
    this.#source = undefined;
    return true;
  }

  /** Keeps the text now, to spare a later visit. */
  keepSource(read: () => string): void {
    this.#source ??= read();
  }

  offsetOf(line: number, column: number): number {
    const { startLine = 0, startColumn = 0 } = this.#facts;
    if (line === startLine) return column - startColumn;
    if (!this.#lineStarts.has(line)) this.#lineStarts.set(line, lineStart(this.source, line - startLine));
    return this.#lineStarts.get(line)! + column;
  }

  #sizeOnDisk(): number | undefined {
    return this.path === undefined ? undefined : sizeIfUnchanged(this.path);
  }

  /** Undefined if the file is known to differ from what V8 ran, or may have changed since. */
  #readFile(): string | undefined {
    const { hash, length } = this.#facts;
    const text = this.path === undefined ? undefined : readText(this.path);
    if (text === undefined) return undefined;
    if (hash === undefined) {
      if (this.#sizeOnDisk() === undefined) return undefined;
      // Only the loader of ES modules drops a byte order mark.
      return this.isModule && text.startsWith('\ufeff') ? text.slice(1) : text;
    }
    const { createHash } = process.getBuiltinModule('node:crypto');
    return text.length === length && createHash('sha256').update(text).digest('hex') === hash ? text : undefined;
  }
}
