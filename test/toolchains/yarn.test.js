import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../support/harness.js';
import { TARBALL } from './support/install.js';
import {
  assertPrinted,
  emptyFolder,
  installed,
  node,
  SCRATCH,
  succeeded,
  test,
  writeFiles,
} from './support/project.js';
import { commonjs, esm, EXPECTED, programFiles } from './support/scenario.js';

const { dependencies } = JSON.parse(readFileSync(installed('treadle/package.json'), 'utf8'));
const ONLY_NODES_WARNINGS = /^((\(node:\d+\) .*Warning|--import 'data:|\(Use `node).*\n)*$/;

test("Yarn's Plug'n'Play, where treadle and the packages are inside zip files", async (t) => {
  const folder = writeFiles(emptyFolder(t), {
    'package.json': JSON.stringify({
      type: 'module',
      dependencies: { treadle: `file:${join(SCRATCH, TARBALL)}`, acorn: dependencies.acorn },
    }),
    'yarn.lock': '',
    ...programFiles(esm),
    'helper.cjs': commonjs.helper,
    'main.cjs': programFiles(commonjs)['main.js'].replace('helper.js', 'helper.cjs'),
  });
  const registry = succeeded(await runCommand('npm', ['config', 'get', 'registry'])).trim();
  const env = {
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
    YARN_ENABLE_TELEMETRY: '0',
    YARN_ENABLE_IMMUTABLE_INSTALLS: '0',
    YARN_GLOBAL_FOLDER: join(folder, '.yarn-global'),
  };
  const yarn = (major, ...args) => node(major, folder, [installed('@yarnpkg/cli-dist/bin/yarn.js'), ...args], env);
  succeeded(await yarn(20, 'install'));
  assert.ok(existsSync(join(folder, '.pnp.cjs')) && !existsSync(join(folder, 'node_modules')));
  for (const major of [20, 24]) {
    for (const file of ['main.js', 'main.cjs'])
      assertPrinted(await yarn(major, 'node', file), EXPECTED, ONLY_NODES_WARNINGS);
  }
});
