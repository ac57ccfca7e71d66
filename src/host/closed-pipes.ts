/** Has the first thread hear of a pipe that another found closed, on its event loop and in its blocking waits alike. */
import { takeClosedPipes, untilPipeCloses } from '../core/process/closed-pipes.js';
import { STDERR, STDOUT } from '../core/process/lane.js';
import { brokenPipe } from '../core/process/output.js';
import { sleepListeners } from '../core/wait/block.js';

/** A closed pipe is an error of the process's own stream, as it is without threads. With no listener, that throws. */
function emitErrors(): void {
  const descriptors = takeClosedPipes();
  if (descriptors & STDOUT) process.stdout.emit('error', brokenPipe());
  if (descriptors & STDERR) process.stderr.emit('error', brokenPipe());
}

/** Listens on the event loop, without keeping it alive. */
function listen(): void {
  void untilPipeCloses().then(() => {
    process.nextTick(emitErrors);
    process.nextTick(listen);
  });
}

export function followClosedPipes(): void {
  sleepListeners.add((mayThrow) => {
    if (mayThrow) emitErrors();
  });
  listen();
}
