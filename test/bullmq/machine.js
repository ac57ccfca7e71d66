// One machine: node machine.js <options as JSON>. A message from its parent closes it. Beside the options of serve():
// `isBroken` makes its initializer fail, and `client` names an export of ioredis, or `createClient` of node-redis, for
// which `connection` is then the argument. An option that is null is left out.
import { serve } from 'treadle/bullmq';
import * as tasks from './tasks.js';

const given = Object.entries({ maxWorkers: 2, ...JSON.parse(process.argv[2]) }).filter(([, value]) => value !== null);
const { isBroken, client, ...options } = Object.fromEntries(given);
if (isBroken) options.initializer = () => JSON.parse('no settings');
if (client === 'createClient') options.connection = (await import('redis')).createClient(options.connection);
else if (client) options.connection = new (await import('ioredis'))[client](options.connection);
if (client) options.connection.on('error', () => {});

const server = serve({ tasks, ...options });
process.once('message', async () => {
  const closed = server.close();
  process.send('closing');
  await closed;
  if (client) options.connection.disconnect();
});
process.once('disconnect', () => process.exit());
process.channel.unref();
