// Waits for Ctrl-C, blocked or with a listener. `run.js` runs it in a console, and types that.
import { Event, interruptMain, spawn } from 'treadle';

const never = new Event();
if (process.argv[2] === 'listening') {
  process.on('SIGINT', interruptMain);
  const waiting = never.waitAsync();
  spawn(() => console.log('ready'));
  await waiting.catch((error) => console.log(error.name));
} else {
  spawn(() => (console.log('ready'), never.wait())).join();
}
