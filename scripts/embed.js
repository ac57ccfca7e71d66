// Makes the module that holds the library and its dependencies as strings, for programs that bundle it.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

// Names stay, for stack traces. Lines stay short, since Node.js prints the one that an uncaught error came from.
export const COMPACT = { minifyWhitespace: true, lineLimit: 160, legalComments: 'none' };

function licenceOf(folder) {
  const file = readdirSync(folder).find((name) => /^licen[sc]e/i.test(name));
  if (file === undefined) throw new Error(`${folder} has no licence file to embed with its code`);
  return `/*! ${folder.split('node_modules/').at(-1)}\n\n${readFileSync(join(folder, file), 'utf8')}*/\n`;
}

/** A package with all that it requires, as one file. */
function packageText(name) {
  const { outputFiles, metafile } = buildSync({
    stdin: { contents: `module.exports = require('${name}');`, resolveDir: process.cwd() },
    ...{ bundle: true, platform: 'node', write: false, metafile: true, ...COMPACT },
  });
  const folders = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  return [...new Set(folders)].map(licenceOf).join('') + outputFiles[0].text;
}

export function textsModule(files, packages) {
  const texts = Object.fromEntries([
    ...files.map((name) => [name, readFileSync(join('dist', name), 'utf8')]),
    ...packages.map((name) => [name, packageText(name)]),
  ]);
  return `module.exports = ${JSON.stringify(texts, null, 2)};`;
}
