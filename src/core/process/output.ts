/** Writing straight to a file descriptor. A worker's own streams go through its parent, which may be blocked. */
import { writeSync } from 'node:fs';
import { park, unparkCount } from '../memory/thread-table.js';
import { windowsConsole } from './windows-console.js';

export function writeFully(fd: number, data: Uint8Array): void {
  const terminal = windowsConsole(fd);
  if (terminal) return void terminal.write(data);
  for (let offset = 0, pause = 0.05; offset < data.length;) {
    try {
      offset += writeSync(fd, data, offset);
      pause = 0.05;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EPIPE' || code === 'EOF' || code === 'EBADF' || code === 'ECONNRESET') return;
      if (code !== 'EAGAIN' && code !== 'EINTR') throw error;
      // Another process has made the pipe non-blocking, and Node.js has no blocking way to wait for room in it.
      park(unparkCount(), pause);
      pause = Math.min(pause * 2, 10);
    }
  }
}

/** Never throws: its callers are dealing with a failure already, which the exit code still shows. */
export function printError(text: string): void {
  try {
    writeFully(2, Buffer.from(`${text}\n`));
  } catch {
    // There is nowhere else to say it.
  }
}
