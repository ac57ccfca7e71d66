// Prints text that is not ASCII from a thread, in each way that there is. `run.js` runs it in a console, and reads that.
import { threadId } from 'node:worker_threads';
import { spawn } from 'treadle';

if (!process.stdout.isTTY) throw new Error('This needs a console');
const first = spawn(() => {
  console.log('log:é€Ж');
  console.error('error:é€Ж');
  for (const byte of Buffer.from('bytes:é€Ж\n')) process.stdout.write(Buffer.of(byte));
  return threadId;
}).result();
if (spawn(() => threadId).result() !== first) throw new Error('A worker that printed was not reused');
spawn(() => {
  throw new Error('thrown:é€Ж');
}).exception();
