// A real redis-server on a socket of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

export function makeRedis({ persists = false, port = 0 } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-redis-'));
  const path = join(folder, 'redis.sock');
  const settings = {
    port,
    bind: '127.0.0.1',
    unixsocket: path,
    dir: folder,
    save: '',
    appendonly: persists ? 'yes' : 'no',
    appendfsync: 'always',
  };
  let server;
  process.once('exit', () => {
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
    async kill() {
      if (server?.kill('SIGKILL')) await once(server, 'exit');
    },
  };
}
