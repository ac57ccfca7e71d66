// Makes the module that holds the library and its dependencies as strings, for programs that bundle it.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tokenizer } from 'acorn';
import { buildSync } from 'esbuild';

// Names stay, for stack traces. Lines stay short, since a debugger shows them.
export const COMPACT = { minifyWhitespace: true, lineLimit: 160, legalComments: 'none' };

const HIDE_LINE = '/*node-do-not-add-exception-line*/';

/**
 * Above an uncaught error Node.js prints the line that made or threw it, unless that line has a certain mark. A line of
 * the library's tells a user nothing, least of all the one that has rebuilt a task's error.
 */
export function hideThrowingLines(code) {
  const tokens = [...tokenizer(code, { ecmaVersion: 'latest', locations: true })];
  const makesError = ({ type }, i) =>
    type.keyword === 'new' && tokens.slice(i + 1, i + 4).some(({ value }) => /Error$|Exception$|^ERRORS$/.test(value));
  const marked = tokens.filter((token, i) => token.type.keyword === 'throw' || makesError(token, i));
  const starts = [...new Map(marked.map(({ loc, start }) => [loc.start.line, start])).values()];
  return [0, ...starts].map((start, i) => code.slice(start, starts[i])).join(HIDE_LINE);
}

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
