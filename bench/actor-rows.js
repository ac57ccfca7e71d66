// Rows of calls to an object that lives in another thread.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { wrap } from 'comlink';
import nodeEndpoint from 'comlink/dist/esm/node-adapter.mjs';
import { createSyncFn } from 'synckit';
import { Actor } from 'treadle';
import { Counter } from './actor-work.js';

const file = (name) => join(import.meta.dirname, 'workers', `${name}.js`);

const awaitedCall = {
  title: "Round trip of an actor's call, awaited",
  beside: 'comlink',
  count: 5000,
  prepare() {
    const side = (counter) => async () => {
      for (let i = 0; i < this.count; i++) assert.equal(await counter.add(i), i + 1);
    };
    return {
      treadle: side(new Actor(Counter).call),
      comlink: side(wrap(nodeEndpoint(new Worker(file('comlink'))))),
    };
  },
};

/** @param measure Makes a side of a function that makes all the calls. */
function blockingRow(title, measure, { withIo = false } = {}) {
  return {
    title,
    beside: 'synckit',
    count: 5000,
    prepare() {
      const { call } = new Actor(Counter);
      const side = (addLater) =>
        measure(() => {
          for (let i = 0; i < this.count; i++) assert.equal(addLater(i, withIo), i + 1);
        });
      return {
        treadle: side((...args) => call.addLater(...args).result()),
        synckit: side(createSyncFn(file('synckit'))),
      };
    },
  };
}

/** The side gives the milliseconds of CPU that all threads have used. */
const inCpuTime = (run) => () => {
  const before = process.cpuUsage();
  run();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
};

export const actorRows = {
  'actor-call': awaitedCall,
  'actor-sync': blockingRow('Blocking call of an async method', (run) => run),
  'actor-sync-cpu': blockingRow('Blocking call of an async method: CPU of all threads', inCpuTime),
  'actor-sync-io-cpu': blockingRow('The same, where the method awaits a `stat`', inCpuTime, { withIo: true }),
};
