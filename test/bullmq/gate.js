// A socket in front of Redis, which a test can cut or silence as a network would.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

export function makeGate(path, redisPath) {
  const sockets = new Set();
  let isSilent = false;
  let unanswered = 0;
  const server = createServer((near) => {
    const far = isSilent ? undefined : connect(redisPath);
    for (const socket of far ? [near, far] : [near]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    }
    if (far === undefined) return void unanswered++;
    near.pipe(far).pipe(near);
    far.on('error', () => near.destroy());
  });
  return {
    path,
    /** How many connections have come while it was silent. */
    get unanswered() {
      return unanswered;
    },
    /** Lets new connections through. Those that fell silent stay so. */
    async open() {
      isSilent = false;
      if (!server.listening) await once(server.listen(path), 'listening');
    },
    /** Ends every connection, and refuses new ones. */
    cut() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
    /** Passes no more bytes, and tells neither side. */
    silence() {
      isSilent = true;
      for (const socket of sockets) socket.unpipe().pause();
    },
  };
}
