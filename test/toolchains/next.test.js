import assert from 'node:assert/strict';
import { runCommand } from '../support/harness.js';
import { installed, project, succeeded, test } from './support/project.js';

const timeout = 480_000;
const FILES = {
  'lib/work.js': `
    import { AtomicInt, ThreadPoolExecutor } from 'treadle';
    export const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    export const calls = new AtomicInt();
    export const square = (n) => n * n;
    export class Point { constructor(x) { this.x = x; } doubled() { return 2 * this.x; } }`,
  'app/api/work/route.js': `
    import { createHash } from 'node:crypto';
    import os from 'node:os';
    import ms from 'ms';
    import { getIdent, spawn, TimeoutError } from 'treadle';
    import { calls, Point, pool, square } from '../../../lib/work.js';

    export async function GET(request) {
      const factor = Number(new URL(request.url).searchParams.get('factor'));
      const point = await pool.submit((p) => new Point(p.doubled()), new Point(factor));
      return Response.json({
        mapped: await pool.map((n) => (calls.add(1), factor * square(n)), [1, 2, 3]).toArrayAsync(),
        calls: calls.load(),
        elsewhere: (await pool.submit(() => getIdent())) !== getIdent(),
        nested: await pool.submit(() => spawn(() => factor + 1).result()),
        builtins: await pool.submit(() => [createHash('md5').update('a').digest('hex').slice(0, 4), os.EOL]),
        packaged: await pool.submit(() => ms('2s')),
        classes: [point instanceof Point, point.x],
        timeout: await pool.submit({ target: () => { for (;;) calls.load(); }, timeout: 50 }).catch((error) => error instanceof TimeoutError),
      });
    }`,
};
const EXPECTED = {
  mapped: [2, 8, 18],
  calls: 3,
  elsewhere: true,
  nested: 3,
  builtins: ['0cc1', '\n'],
  packaged: 2000,
  classes: [true, 4],
  timeout: true,
};

for (const [bundler, flags] of Object.entries({ Turbopack: [], webpack: ['--webpack'] })) {
  test(
    `a Next.js route handler uses a pool, built by ${bundler} with no configuration`,
    async () => {
      const cwd = project(FILES);
      const next = (args, options) =>
        runCommand(process.execPath, [installed('next/dist/bin/next'), ...args], {
          ...{ cwd, timeout, env: { NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' }, ...options },
        });
      succeeded(await next(['build', ...flags]));

      let server;
      const ended = next(['start', '--hostname', '127.0.0.1', '--port', '0'], { onSpawn: (child) => (server = child) });
      let response;
      try {
        const origin = await Promise.race([originOf(server), ended.then(({ stderr }) => assert.fail(stderr))]);
        response = await (await fetch(`${origin}/api/work?factor=2`)).text();
      } finally {
        server.kill();
      }
      assert.equal((await ended).stderr, '');
      assert.deepEqual(JSON.parse(response), EXPECTED);
    },
    { timeout },
  );
}

function originOf(server) {
  let output = '';
  return new Promise((resolve) => {
    server.stdout.on('data', (text) => {
      const found = /(http:\/\/127\.0\.0\.1:\d+)[^]*Ready/.exec((output += text));
      if (found) resolve(found[1]);
    });
  });
}
