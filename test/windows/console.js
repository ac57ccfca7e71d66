// Prints text that is not ASCII from a thread, in each way that there is. `run.js` runs it in a console, and reads that.
import { spawn } from 'treadle';

if (!process.stdout.isTTY) throw new Error('This needs a console');
spawn(() => {
  console.log('log:é€Ж');
  console.error('error:é€Ж');
  for (const byte of Buffer.from('bytes:é€Ж\n')) process.stdout.write(Buffer.of(byte));
}).join();
spawn(() => {
  throw new Error('thrown:é€Ж');
}).exception();
