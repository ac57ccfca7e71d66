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
const samples = pages.flatMap((page) =>
  [...textOf(page).matchAll(/^```(js|ts)\n([^]*?)^```/gm)].map(([, language, source], i) => ({
    page,
    i,
    language,
    source,
  })),
);

for (const { page, i, language, source } of samples) {
  test(`sample ${i + 1} of ${page} runs`, async () => {
    const { stderr, code } = await runProgram(source, {
      entry: `main.${language}`,
      flags: language === 'ts' ? ['--import', 'tsx'] : [],
      env: { NODE_OPTIONS: '--disable-warning=ExperimentalWarning --disable-warning=DeprecationWarning' },
    });
    assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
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
