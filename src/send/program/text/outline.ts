/** The model of a file: its top-level names, which of them it imports, and which it exports. */
import type { Script } from '../engine/script.js';

/** Something that another module exports. An empty path is the whole module. */
export interface Link {
  readonly specifier: string;
  readonly path: readonly string[];
}

/** A top-level variable, or an export that has no name in its file. */
export interface Declaration {
  readonly name: string;
  /** Set if its value comes from another module. */
  readonly link?: Link | undefined;
  /** The link is an `import` or `export … from` statement's, so it follows the other module's variable. */
  readonly isImport?: boolean;
}

/** `ProgramFile` fills it from a syntax tree, and `skimOutline` from a search of a text that is too large for that. */
export interface Outline<D extends Declaration = Declaration> {
  readonly script: Script;
  readonly variables: Map<string, D>;
  /** A CommonJS file's `module.exports` is its `default`. */
  readonly exports: Map<string, D>;
  /** The specifiers of `export *`. */
  readonly stars: string[];
  /** Those of all its `import` and `export … from` statements. */
  readonly specifiers: string[];
}
