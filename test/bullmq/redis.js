// A real redis-server on a socket of its own.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';

const cleanUps = [];
process.once('exit', () => cleanUps.forEach((cleanUp) => cleanUp()));

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** Every option but `persists` is a setting of the server. */
export function makeRedis({ persists = false, ...others } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-redis-'));
  const path = join(folder, 'redis.sock');
  const settings = {
    port: 0,
    bind: '127.0.0.1',
    unixsocket: path,
    dir: folder,
    save: '',
    appendonly: persists ? 'yes' : 'no',
    appendfsync: 'no',
    ...others,
  };
  let server;
  cleanUps.push(() => {
    server?.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  });
  return {
    folder,
    path,
    start() {
      const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
      server = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
      return new Promise((resolve, reject) => {
        server.on('error', (cause) => reject(new Error('This needs redis-server on the PATH', { cause })));
        server.on('exit', (code) => reject(new Error(`redis-server ended with code ${code}`)));
        createInterface(server.stdout).on('line', (line) => /ready to accept connections/i.test(line) && resolve());
      });
    },
    /** Sends one command, and gives the reply as text. */
    async run(...words) {
      const { stdout } = await promisify(execFile)('redis-cli', ['-s', path, ...words.map(String)]);
      return stdout.trim();
    },
    /** Deletes what a server that persists has written. */
    forget() {
      rmSync(join(folder, 'appendonlydir'), { recursive: true });
    },
    async kill() {
      if (server?.kill('SIGKILL')) await once(server, 'exit');
    },
  };
}
