import assert from 'node:assert/strict';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, runCommand } from '../support/harness.js';
import { INSTALL_FLAGS, TARBALL } from './support/install.js';
import { assertPrinted, emptyFolder, node, SCRATCH, succeeded, test, writeFiles } from './support/project.js';
import { esm, EXPECTED, programFiles } from './support/scenario.js';

const timeout = 480_000;
const run = async (cwd, command, ...args) => succeeded(await runCommand(command, args, { cwd, timeout }));

/** `folder` is outside the scratch project too, whose tools could stand in for a dependency that is not declared. */
async function installAndRun(folder, source) {
  writeFiles(folder, {
    ...programFiles(esm),
    'package.json': '{ "type": "module" }',
    'both.cjs': `
      const required = require('treadle');
      import('treadle').then((imported) => {
        const lock = new required.Lock();
        const thread = imported.spawn(() => [require('treadle').currentThread().name, lock]);
        const [name, returned] = thread.result();
        const differing = Object.keys({ ...required, ...imported }).filter((key) => required[key] !== imported[key]);
        console.log(JSON.stringify([name === thread.name, returned instanceof imported.Lock, differing]));
      });`,
  });
  await run(folder, 'npm', 'install', ...INSTALL_FLAGS, source);
  assert.ok(existsSync(join(folder, 'node_modules/treadle/dist/index.d.ts')));
  assertPrinted(await node(20, folder, ['main.js']), EXPECTED);
  assertPrinted(await node(20, folder, ['both.cjs']), [true, true, []]);
}

test('installs from npm pack', (t) => installAndRun(emptyFolder(t), join(SCRATCH, TARBALL)), { timeout });

test(
  'installs from a git URL',
  async (t) => {
    // A repository of the files as they are now, so that changes are tested before they are committed.
    const repository = emptyFolder(t);
    const listed = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
    for (const file of listed.split('\0')) {
      if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
    }
    const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgSign=false'];
    const git = (...args) => run(repository, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
    await git('init');
    await git('add', '.');
    await git('commit', '--message', 'Snapshot');
    await installAndRun(emptyFolder(t), `git+${pathToFileURL(repository)}`);
  },
  { timeout },
);

test(
  'of two installed copies, each names the other when it is given its object',
  async (t) => {
    const folder = writeFiles(emptyFolder(t), {
      'package.json': '{ "type": "module" }',
      'main.js': `
      import * as other from 'other';
      import { Lock, spawn } from 'treadle';
      for (const [start, lock] of [[spawn, new other.Lock()], [other.spawn, new Lock()]]) {
        try { start(() => lock.locked); } catch (error) { console.log(error.message); }
      }`,
    });
    const tarball = join(SCRATCH, TARBALL);
    await run(folder, 'npm', 'install', ...INSTALL_FLAGS, `treadle@file:${tarball}`, `other@file:${tarball}`);
    const lines = succeeded(await node(20, folder, ['main.js']))
      .trim()
      .split('\n');
    const makers = lines.map(
      (line) => /another copy of treadle \([^)]*node_modules.(\w+).*npm dedupe/.exec(line)?.[1] ?? line,
    );
    assert.deepEqual(makers, ['other', 'treadle']);
  },
  { timeout },
);
