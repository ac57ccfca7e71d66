import assert from 'node:assert/strict';
import { join } from 'node:path';
import { fromNpm } from '../../scripts/programs.js';
import { runCommand } from '../support/harness.js';
import { PLAIN_EXPECTED, PLAIN_FILES, REFUSED_FILES } from './support/plain-scenario.js';
import { assertPrinted, project, succeeded, test } from './support/project.js';

// Both come from the packages that their makers publish.
const { platform, arch } = process;
const bun = (version) => join(fromNpm(`@oven/bun-${platform}-${arch.replace('arm', 'aarch')}`, version), 'bin/bun');
const deno = (version) =>
  join(fromNpm(`@deno/${platform}-${arch}${platform === 'linux' ? '-glibc' : ''}`, version), 'deno');

function run(command, args, files) {
  const cwd = project(files);
  const env = { NO_COLOR: '1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', DENO_DIR: join(cwd, '.deno') };
  return runCommand(command, [...args, 'main.js'], { cwd, env });
}

for (const version of ['1.4.0', '1.5.0']) {
  test(`Bun ${version} runs all but closures, which get a remedy`, async () => {
    assertPrinted(await run(bun(version), [], PLAIN_FILES), PLAIN_EXPECTED);
  });
}

test('an older Bun gets one error, which names the version to use', async () => {
  assert.match(
    succeeded(await run(bun('1.3.14'), [], REFUSED_FILES)),
    /^treadle cannot start threads: .*Bun 1\.4.*\n$/,
  );
});

test('Deno gets one error, which names the runtimes to use', async () => {
  const outcome = await run(deno('2.9.6'), ['run', '--allow-all'], REFUSED_FILES);
  assert.match(succeeded(outcome), /^treadle cannot start threads: Deno .*Node\.js or Bun\n$/);
});
