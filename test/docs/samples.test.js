import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeProject, ROOT, runCommand, runProgram, test } from '../support/harness.js';

const pages = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');
/** A block that starts with a file's name in a comment is a file, which the samples of its page can import. */
const blocks = pages.flatMap((page) =>
  [...textOf(page).matchAll(/^```(js|ts)\n([^]*?)^```/gm)].map(([, language, source], i) => ({
    page,
    i,
    language,
    source,
    name: /^\/\/ ([\w-]+\.js)\n/.exec(source)?.[1],
  })),
);
const samples = blocks.filter(({ name }) => !name);

/** On these pages, the comments at the ends of lines are all that a sample prints, and all that it is warned of. */
const EXACT_PAGES = ['docs/recipes.md', 'docs/warnings.md'];

function commentsOf(files) {
  return Object.entries(files).flatMap(([name, source]) =>
    source.split('\n').flatMap((line, i) => {
      const text = /; \/\/ (.*)/.exec(line)?.[1];
      return text ? [{ text, place: `${name}:${i + 1}`, isWarning: text.startsWith('TREADLE_') }] : [];
    }),
  );
}

for (const { page, i, language, source } of samples) {
  test(`sample ${i + 1} of ${page} runs${language === 'ts' ? ' through tsx' : ''}`, async () => {
    const entry = `main.${language}`;
    const imports = blocks.filter((block) => block.page === page && source.includes(`'./${block.name}'`));
    const files = Object.fromEntries(imports.map((block) => [block.name, block.source]));
    const { stdout, stderr, code } = await runProgram(source, {
      showsSlow: true,
      entry,
      files,
      flags: language === 'ts' ? ['--import', 'tsx'] : [],
      env: { NODE_OPTIONS: '--disable-warning=ExperimentalWarning --disable-warning=DeprecationWarning' },
    });
    const comments = EXACT_PAGES.includes(page) ? commentsOf({ ...files, [entry]: source }) : [];
    const warnings = comments.map(({ isWarning, text, place }) => (isWarning ? `${text} ${place}\n` : '')).join('');
    const given = stderr.replace(/^Warning \[(\w+)\] .*?([\w.-]+:\d+): .*/gm, '$1 $2');
    assert.deepEqual({ stderr: given, code }, { stderr: warnings, code: 0 });
    if (EXACT_PAGES.includes(page))
      assert.equal(stdout, comments.map(({ isWarning, text }) => (isWarning ? '' : `${text}\n`)).join(''));
  });
}

test('the samples compile against the declarations', async (t) => {
  const compilerOptions = {
    module: 'NodeNext',
    target: 'ESNext',
    types: ['node'],
    noEmit: true,
    strict: true,
    skipLibCheck: true,
  };
  const files = samples.filter(({ language }) => language === 'ts').map(({ source }, i) => [`sample${i}.ts`, source]);
  assert.ok(files.length > 0);
  const folder = makeProject({ ...Object.fromEntries(files), 'tsconfig.json': JSON.stringify({ compilerOptions }) });
  t.after(() => rmSync(folder, { recursive: true }));
  const { stdout, code } = await runCommand(process.execPath, [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    '-p',
    folder,
  ]);
  assert.deepEqual({ stdout, code }, { stdout: '', code: 0 });
});

test('every link leads to a file and a heading', () => {
  const anchorsOf = (page) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of pages) {
    for (const [link, path, anchor] of textOf(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)), `${page}: ${link}`);
    }
  }
});

test("the README's table lists every page", () => {
  const table = textOf('README.md').split('## Docs')[1];
  const unlisted = pages.slice(1).filter((page) => !table.includes(`](${page})`));
  assert.deepEqual(unlisted, []);
});
