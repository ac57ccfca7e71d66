import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT, test } from '../support/harness.js';
import { projectWithPackage } from './packed.js';

const usage = readFileSync(join(import.meta.dirname, 'usage.ts'), 'utf8');
const { folder } = projectWithPackage({ 'usage.mts': usage, 'usage.cts': usage });

test('a strict project compiles, as ESM and as CommonJS, with types inferred and wrong calls refused', () => {
  const settings = {
    target: 'ES2022',
    lib: ['ES2022', 'ESNext.Disposable'],
    module: 'Node16',
    types: ['node'],
    strict: true,
    exactOptionalPropertyTypes: true,
    isolatedModules: true,
    noImplicitOverride: true,
    skipLibCheck: false,
    noEmit: true,
  };
  const { options, errors } = ts.convertCompilerOptionsFromJson(settings, folder);
  const host = ts.createCompilerHost(options);
  const program = ts.createProgram([join(folder, 'usage.mts'), join(folder, 'usage.cts')], options, host);
  assert.equal(ts.formatDiagnostics([...errors, ...ts.getPreEmitDiagnostics(program)], host), '');
});

test('the declarations contain no any', () => {
  const names = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((name) => name.endsWith('.d.ts'));
  assert.ok(names.includes(join('types', 'index.d.ts')));
  const found = [];
  for (const name of names) {
    const file = ts.createSourceFile(name, readFileSync(join(ROOT, 'dist', name), 'utf8'), ts.ScriptTarget.Latest);
    const visit = (node) => {
      if (node.kind === ts.SyntaxKind.AnyKeyword) {
        found.push(`${name}:${file.getLineAndCharacterOfPosition(node.end).line + 1}`);
      }
      ts.forEachChild(node, visit);
    };
    visit(file);
  }
  assert.deepEqual(found, []);
});
