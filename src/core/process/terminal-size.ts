/** The size of the terminal behind stdout or stderr, which only the first thread hears of. */
import { mem } from '../memory/memory.js';
import { STDOUT } from './lane.js';
import { Process } from './words.js';

function sizeAt(fd: number): number {
  return Process.TerminalSizes + 2 * (fd - STDOUT);
}

/** For the first thread: lets all threads see the stream's size, also after it changes. */
export function shareTerminalSize(stream: NodeJS.WriteStream, fd: number): void {
  const share = (): void => mem.set([stream.columns, stream.rows], sizeAt(fd));
  share();
  stream.on('resize', share);
}

export function terminalSize(fd: number): { columns: number; rows: number } {
  return { columns: mem[sizeAt(fd)], rows: mem[sizeAt(fd) + 1] };
}
