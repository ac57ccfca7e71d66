// Plays treadle's side of one row for compare.js: a round for each message, whose answer is the time.
import { rows, timeRound } from './row.js';

const { treadle } = await rows[process.argv[2]].prepare();
process.on('message', async () => {
  globalThis.gc({ type: 'minor' });
  process.send(await timeRound(treadle));
});
process.on('disconnect', () => process.exit());
process.send('ready');
