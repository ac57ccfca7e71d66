/** Folders of the scratch project, and commands run in them. */
import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { nodeBinary } from '../../../scripts/node-binary.js';
import { runCommand } from '../../support/harness.js';

export { MAJORS } from '../../../scripts/node-binary.js';
export { test } from '../../support/harness.js';

export const SCRATCH = process.env.TREADLE_SCRATCH;
assert.ok(SCRATCH, 'Run these tests with `npm run test:toolchains`');

/** The path of a file of an installed package. */
export const installed = (path) => join(SCRATCH, 'node_modules', path);

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** A new folder from which `treadle` and the tools resolve. */
export function project(files, type = 'module') {
  return writeFiles(mkdtempSync(join(SCRATCH, 'case-')), { 'package.json': JSON.stringify({ type }), ...files });
}

/** Runs one version of Node.js, which is also the `node` of any tool that it starts. */
export function node(major, cwd, args, env) {
  const binary = nodeBinary(major);
  const PATH = dirname(binary) + delimiter + process.env.PATH;
  return runCommand(binary, args, { cwd, env: { PATH, NO_COLOR: '1', ...env } });
}

/** Checks that a command ended well and missed no private member of Node.js, and gives its output. */
export function succeeded({ code, signal, stdout, stderr }) {
  assert.equal(code, 0, `It ended with ${signal ?? code}:\n${stdout}\n${stderr}`);
  assert.doesNotMatch(stdout + stderr, /TREADLE_RUNTIME/);
  return stdout;
}

/** Checks that a program ended well, warned of nothing, and printed `expected` as JSON. */
export function assertPrinted(outcome, expected, allowedOnStderr = /^$/) {
  assert.deepEqual(JSON.parse(succeeded(outcome)), expected);
  assert.match(outcome.stderr, allowedOnStderr);
}

/** A folder outside the scratch project, from which no package resolves. */
export function emptyFolder(context) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'treadle-empty-')));
  context.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
