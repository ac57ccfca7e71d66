// Format 1 in both directions, with the first release that had it. That is built from the history of this repository.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { makeProject, ROOT, test } from '../support/harness.js';
import { assertWorks, setUp } from './cluster.js';
import * as tasks from './tasks.js';

const COMMIT = 'ac7d104';

const hasHistory = spawnSync('git', ['cat-file', '-e', COMMIT], { cwd: ROOT }).status === 0;

/** Gives a folder in which the name `treadle` means the release. */
function buildRelease() {
  const folder = makeProject({});
  process.once('exit', () => rmSync(folder, { recursive: true }));
  const archive = join(folder, 'release.tar');
  const paths = ['src', 'scripts', 'package.json', 'tsconfig.json'];
  execFileSync('git', ['archive', '-o', archive, COMMIT, ...paths], { cwd: ROOT });
  execFileSync('tar', ['-xf', archive], { cwd: folder });
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder });
  for (const file of ['machine.js', 'tasks.js'])
    cpSync(join(import.meta.dirname, file), join(folder, 'test/bullmq', file));
  return folder;
}

const release = hasHistory && buildRelease();

for (const older of ['machine', 'submitter']) {
  test(`a ${older} of release ${COMMIT} works with today's other side`, async (t) => {
    if (!hasHistory) return t.skip('This clone lacks that commit. Fetch it with git fetch --unshallow');
    const { ClusterExecutor } = await import(pathToFileURL(join(release, 'dist/bullmq.js')));
    const site = await setUp(t);
    const machine = site.addMachine({}, older === 'machine' ? join(release, 'test/bullmq') : undefined);
    const cluster = older === 'machine' ? site.cluster : site.addExecutor({}, ClusterExecutor);
    await assertWorks(cluster, site);
    const value = new Map([[1n, { bytes: Buffer.of(1), when: new Date(5), text: '€'.repeat(9000) }]]);
    assert.deepEqual(await cluster.submit(tasks.echo, value), value);
    assert.deepEqual(await cluster.map(tasks.echo, [1, value], { chunkSize: 2 }).toArrayAsync(), [1, value]);
    await assert.rejects(cluster.submit(tasks.fail, 7), { name: 'RangeError', code: 'E_SEVEN' });
    await assert.rejects(cluster.map(tasks.fail, [6, 7]).toArrayAsync(), { code: 'E_SEVEN' });
    await assert.rejects(cluster.submit({ target: tasks.spin, timeout: 50 }), { name: 'TimeoutError' });
    assert.equal(machine.errors, '');
  });
}
