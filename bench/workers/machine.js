// A machine of the cluster rows: node machine.js <socket of Redis> <treadle or bare>
import { Worker } from 'bullmq';
import { serve } from 'treadle/bullmq';
import { add, churn } from '../work.js';

const tasks = { add, churn: ([seed, steps]) => churn(seed, steps) };
const [path, queue] = process.argv.slice(2);
if (queue === 'treadle') serve({ tasks, queue, connection: { path }, maxWorkers: 2 });
else {
  const options = { connection: { path }, concurrency: 2, removeOnComplete: { count: 1000 } };
  new Worker(queue, async ({ name, data }) => tasks[name](...data), options);
}
process.on('disconnect', () => process.exit());
