import assert from 'node:assert/strict';
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { emptyFolder, installed, node, project, succeeded, test, writeFiles } from './support/project.js';
import { BODY, commonjs, esm, EXPECTED } from './support/scenario.js';

/** The program reports to the test's port, and stays up as a server does. Its own export must not start it again. */
function files(form) {
  const isModule = form === esm;
  const head = isModule ? "import { connect } from 'node:net';" : "const { connect } = require('node:net');";
  const main = `${head}${form.head()}${BODY}
    function starts() { return globalThis.starts; }
    ${isModule ? 'export { starts };' : 'exports.starts = starts;'}
    globalThis.starts = 1;
    setInterval(() => {}, 1e6);
    const report = (seen) => connect(process.env.REPORT_PORT, '127.0.0.1').end(JSON.stringify(seen));
    scenario()
      .then((seen) => ({ ...seen, ranAgain: spawn(starts).result() !== undefined }))
      .then((seen) => (spawn(() => console.log('from a thread')).join(), seen))
      .then(report, (error) => report(error.stack));`;
  return { 'helper.js': form.helper, 'main.js': main };
}

for (const [mode, flags, instances] of [
  ['fork', [], 1],
  ['cluster', ['--instances', '2'], 2],
]) {
  for (const [type, form] of Object.entries({ module: esm, commonjs })) {
    test(`pm2 in ${mode} mode (${type})`, async (t) => {
      const server = createServer().listen(0, '127.0.0.1');
      const connections = on(server, 'connection');
      await once(server, 'listening');
      const folder = project(files(form), type);
      // With this file there, pm2 does not announce a first run to its makers.
      const home = writeFiles(emptyFolder(t), { touch: '' });
      const env = { PM2_HOME: home, PM2_DISABLE_VERSION_CHECK: 'true', REPORT_PORT: server.address().port };
      const pm2 = (...args) => node(20, folder, [installed('pm2/bin/pm2'), ...args], env);
      const stop = once(AbortSignal.timeout(60_000), 'abort').then(() => assert.fail('The program did not report'));
      try {
        const logs = ['--output', join(folder, 'out.log'), '--merge-logs'];
        succeeded(await pm2('start', 'main.js', '--no-autorestart', ...logs, ...flags));
        for (let i = 0; i < instances; i++) {
          const [socket] = (await Promise.race([connections.next(), stop])).value;
          assert.deepEqual(JSON.parse(await text(socket)), { ...EXPECTED, ranAgain: false });
        }
      } finally {
        server.close();
        succeeded(await pm2('kill'));
      }
      // In a cluster, pm2 replaces the main thread's `stdout.write`, and the descriptor is its own log.
      const log = readFileSync(mode === 'fork' ? join(folder, 'out.log') : join(home, 'pm2.log'), 'utf8');
      assert.equal(log.match(/from a thread/g)?.length, instances, log);
    });
  }
}
