// One machine: node machine.js <socket of Redis> <queue> [broken]. A message from its parent closes it.
import { serve } from 'treadle/bullmq';
import * as tasks from './tasks.js';

const [path, queue, isBroken] = process.argv.slice(2);
const initializer = isBroken ? () => JSON.parse('no settings') : undefined;
const server = serve({ tasks, queue, connection: { path }, maxWorkers: 2, initializer });
process.once('message', () => {
  const closed = server.close();
  process.send('closing');
  return closed;
});
process.channel.unref();
