/** What the first thread hears from the others, on its event loop and in its blocking waits alike. */
import { mem } from '../core/memory/memory.js';
import { recoverIfLost } from '../core/process/lifeline.js';
import { brokenPipe } from '../core/process/output.js';
import { News, Process } from '../core/process/words.js';
import { sleepListeners } from '../core/wait/block.js';

/** A closed pipe is an error of the process's own stream, as it is without threads. With no listener, that throws. */
function readNews(mayThrow: boolean): void {
  if (!mayThrow || Atomics.load(mem, Process.News) === 0) return;
  const news = Atomics.exchange(mem, Process.News, 0);
  if (news & News.StdoutClosed) process.stdout.emit('error', brokenPipe());
  if (news & News.StderrClosed) process.stderr.emit('error', brokenPipe());
}

/** It does not keep the event loop alive. */
function listenForNews(): void {
  const { value } = Atomics.waitAsync(mem, Process.News, 0);
  void Promise.resolve(value).then(() => {
    process.nextTick(readNews, true);
    process.nextTick(listenForNews);
  });
}

export function followNews(): void {
  sleepListeners.add(recoverIfLost).add(readNews);
  listenForNews();
}
