// Each peer in the configurations that its documents offer for speed. A row keeps each peer's best.
import { join } from 'node:path';
import { FixedQueue, Piscina } from 'piscina';
import { FixedThreadPool } from 'poolifier';
import { Tinypool } from 'tinypool';
import workerpool from 'workerpool';

const file = (name) => join(import.meta.dirname, 'workers', `${name}.js`);
const PIPELINED = 64;

export function piscina(workers, concurrentTasksPerWorker, worker) {
  const sizes = { minThreads: workers, maxThreads: workers, concurrentTasksPerWorker };
  const pool = new Piscina({ filename: file(worker), ...sizes, recordTiming: false, taskQueue: new FixedQueue() });
  return (name, args, transferList) => pool.run([name, ...args], transferList && { transferList });
}

function tinypool(workers, concurrentTasksPerWorker) {
  const pool = new Tinypool({
    filename: file('tinypool'),
    minThreads: workers,
    maxThreads: workers,
    concurrentTasksPerWorker,
  });
  return (name, args) => pool.run([name, ...args]);
}

function poolifier(workers, enableTasksQueue) {
  const pool = new FixedThreadPool(workers, file('poolifier'), { enableEvents: false, enableTasksQueue });
  return (name, args) => pool.execute([name, ...args]);
}

function workerpoolOf(workers) {
  const pool = workerpool.pool(file('workerpool'), { minWorkers: workers, maxWorkers: workers, workerType: 'thread' });
  return (name, args) => pool.exec(name, args);
}

/** By name, functions that run a task of work.js. */
export function peerPools(workers, onlyPiscina, worker = 'piscina') {
  const pools = { piscina: piscina(workers, 1, worker), 'piscina pipelined': piscina(workers, PIPELINED, worker) };
  if (onlyPiscina) return pools;
  return {
    ...pools,
    tinypool: tinypool(workers, 1),
    'tinypool pipelined': tinypool(workers, PIPELINED),
    poolifier: poolifier(workers, false),
    'poolifier queued': poolifier(workers, true),
    workerpool: workerpoolOf(workers),
  };
}
