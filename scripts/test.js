// Runs the test files named as arguments, or else those that need only Node.js and are quick, on the Node.js that runs this script.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

const named = process.argv.slice(2);
const all = readdirSync('test', { recursive: true })
  .filter(
    (file) =>
      file.endsWith('.test.js') && !file.includes('node_modules') && !/^(bullmq|long|packages|toolchains)\b/.test(file),
  )
  .map((file) => join('test', file));
const flags = ['--test', '--test-reporter=spec', '--test-timeout=600000', '--test-concurrency=2'];
const { status } = spawnSync(process.execPath, [...flags, ...(named.length > 0 ? named : all)], { stdio: 'inherit' });
process.exitCode = status ?? 1;
