// Runs the test files named as arguments, or else those that need only Node.js and are quick, on the Node.js that runs this script.
// With --installed, the tests of sending run against the package as it lies under node_modules.
import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join, normalize } from 'node:path';
import { makeInstalledProject } from './installed.js';

const SENDING = join('test', 'send');

const named = process.argv.slice(2).filter((word) => word !== '--installed');
const all = readdirSync('test', { recursive: true })
  .filter(
    (file) =>
      file.endsWith('.test.js') && !file.includes('node_modules') && !/^(bullmq|long|packages|toolchains)\b/.test(file),
  )
  .map((file) => join('test', file));
const flags = ['--test', '--test-reporter=spec', '--test-timeout=600000', '--test-concurrency=2'];
const project = process.argv.includes('--installed') && makeInstalledProject([SENDING, 'test/support', 'bench']);
const place = (file) => (project && normalize(file).startsWith(SENDING) ? join(project, file) : file);
const files = (named.length > 0 ? named : all).map(place);
const { status } = spawnSync(process.execPath, [...flags, ...files], { stdio: 'inherit' });
if (project) rmSync(project, { recursive: true, force: true });
process.exitCode = status ?? 1;
