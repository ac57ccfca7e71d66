/** Runs one of the library's files from its text, for when the file itself is out of reach. */

/** The library's files and its dependencies, by name. */
export type Texts = Readonly<Record<string, string>>;

/** Returns the file's exports. The file sees `texts` as the variable `treadleTexts`. */
export function runText(text: string, filename: string, texts: Texts | undefined): unknown {
  // A worker starts from the source of this function, so it must use nothing else of this file.
  const { compileFunction } = process.getBuiltinModule('node:vm');
  const run = compileFunction(text, ['exports', 'module', '__filename', 'treadleTexts'], { filename });
  const file = { exports: {} };
  run(file.exports, file, filename, texts);
  return file.exports;
}

/** No file is there. The path is for stack traces, and marks the code as a package's. */
export function embeddedPath(name: string): string {
  return process.getBuiltinModule('node:path').resolve('/bundled/node_modules/treadle/dist', name);
}
