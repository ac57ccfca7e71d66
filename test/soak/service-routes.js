// The routes that use a pool with all of a server's options, an actor and callbacks. See routes.js for their form.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import * as T from 'treadle';
import { request } from './request.js';

const WORKERS = 2;

const range = (length) => Array.from({ length }, (_, i) => i);
const nameOf = (error) => error?.name;

class Accounts {
  #balances = new Map();

  add(id, amount) {
    this.#balances.set(id, (this.#balances.get(id) ?? 0) + amount);
    return this.#balances.get(id);
  }

  close(id) {
    const balance = this.#balances.get(id);
    if (!this.#balances.delete(id)) throw new RangeError(`No account ${id}`);
    return balance;
  }

  async report(id, tell) {
    return [await tell(id), request.getStore()];
  }

  *statement(id) {
    for (;;) yield `${id++}`.padEnd(1000);
  }

  linger() {
    return T.sleepAsync(Infinity);
  }
}

/** What these routes get as `service`. */
export function openService() {
  const pool = new T.ThreadPoolExecutor({
    threadNamePrefix: 'service',
    minWorkers: WORKERS,
    maxWorkers: WORKERS,
    concurrency: 8,
    maxHeapMbPerWorker: 32,
    env: { ...process.env, SOAK_ROLE: 'service' },
    execArgv: [...process.execArgv, '--conditions=soak'],
    // Only a stuck loop may cost a task its neighbours, and a busy machine must not pass for one.
    stopGrace: 10_000,
  });
  return { pool, accounts: new T.Actor(Accounts) };
}

/** A zombie still takes signals. */
function exists(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export const serviceRoutes = {
  concurrent: {
    share: 4,
    answer: (n) => range(6).map((i) => `${n}/${i} service`),
    serve(_, n, { service }) {
      const target = async () => (await sleep(5), `${request.getStore()} ${process.env.SOAK_ROLE}`);
      return Promise.all(range(6).map((i) => request.run(`${n}/${i}`, () => service.pool.submit(target))));
    },
  },
  'concurrent-timeout': {
    share: 2,
    answer: (n) => ['TimeoutError', 'AbortError', n, n],
    async serve(_, n, { service }) {
      const target = () => sleep(600_000, undefined, { signal: T.cancelSignal() });
      const controller = new AbortController();
      const neighbours = range(2).map(() => service.pool.submit(() => sleep(20, n)));
      const stopped = [{ timeout: 10 }, { signal: controller.signal }].map((how) =>
        service.pool.submit({ target, ...how }),
      );
      const timedOut = await stopped[0].exceptionAsync();
      controller.abort();
      return [nameOf(timedOut), await stopped[1].catch(nameOf), ...(await Promise.all(neighbours))];
    },
  },
  'concurrent-map': {
    share: 2,
    answer: (n) => range(20).map((i) => n + i),
    serve: (_, n, { service }) => service.pool.map((i) => sleep(2, n + i), range(20), { priority: 5 }).toArrayAsync(),
  },
  priorities: {
    share: 3,
    answer: (n) => range(12).map((i) => n + i),
    serve: (pool, n) =>
      Promise.all(range(12).map((i) => pool.submit({ target: Number, args: [n + i], priority: ((n + i) % 7) - 3 }))),
  },
  keys: {
    share: 3,
    answer: () => ({ order: range(6), indexes: 1 }),
    async serve(_, n, { service }) {
      const order = new T.Queue();
      const target = async (i) => (await sleep(6 - i), order.put(i), T.workerIndex());
      const indexes = await Promise.all(
        range(6).map((i) => service.pool.submit({ target, args: [i], key: `user ${n}` })),
      );
      return { order: range(6).map(() => order.getNowait()), indexes: new Set(indexes).size };
    },
  },
  broadcast: {
    share: 2,
    answer: () => true,
    async serve(_, n, { service }) {
      const replies = await service.pool.broadcast(() => [T.workerIndex(), process.execArgv.at(-1), n]);
      // A worker that is being replaced gives none.
      const isRight = (reply, i) => reply === undefined || String(reply) === `${i},--conditions=soak,${n}`;
      return replies.every(isRight) || replies;
    },
  },
  'leaky-task': {
    share: 2,
    answer: (n) => n,
    serve: (_, n, { service }) =>
      service.pool.submit(() => {
        (globalThis.leaked ??= []).push(new Array(2 ** 20).fill(n));
        return globalThis.leaked.at(-1)[0];
      }),
  },
  'left-child': {
    share: 1,
    answer: () => 'reaped',
    async serve() {
      const pool = new T.ThreadPoolExecutor({ maxWorkers: 1, maxTasksPerWorker: 1 });
      // It ends when its worker closes its input.
      const pid = await pool.submit(async () => {
        const child = spawn('cat');
        await once(child, 'spawn');
        return child.pid;
      });
      while (exists(pid)) await sleep(20);
      return 'reaped';
    },
  },
  actor: {
    share: 4,
    answer: (n) => [[1, 3, 6], 6, `No account ${n}`],
    async serve(_, n, { service: { accounts } }) {
      const balances = Promise.all([1, 2, 3].map((amount) => accounts.call.add(n, amount)));
      return [
        await balances,
        await accounts.call.close(n),
        await accounts.call.close(n).catch((error) => error.message),
      ];
    },
  },
  'actor-from-task': {
    share: 2,
    answer: (n) => n,
    serve: (pool, n, { service: { accounts } }) =>
      pool.submit(() => (accounts.call.add(n, n).result(), accounts.call.close(n).result())),
  },
  'actor-stream': {
    share: 1,
    answer: (n) => n,
    async serve(_, n, { service }) {
      for await (const line of service.accounts.call.statement(n)) return Number(line);
    },
  },
  'actor-timeout': {
    share: 1,
    answer: () => 'TimeoutError',
    serve: (_, n, { service }) => service.accounts.submit({ target: (own) => own.linger(), timeout: 10 }).catch(nameOf),
  },
  'abandoned-actor': {
    share: 1,
    answer: (n) => n,
    serve: (_, n) => new T.Actor(Accounts).call.add('only', n),
  },
  callback: {
    share: 3,
    answer: (n) => range(5).map((i) => n + i),
    async serve(_, n, { service }) {
      const progress = [];
      const tell = T.callback((i) => progress.push(n + i));
      await service.pool.submit(async () => {
        for (const i of range(5)) await tell(i);
      });
      // The others are left to the garbage collector.
      if (n % 2 === 0) tell[Symbol.dispose]();
      return progress;
    },
  },
  'actor-callback': {
    share: 1,
    answer: (n) => [`${n} in ${n}`, n],
    serve: (_, n, { service }) =>
      request.run(n, () =>
        service.accounts.call.report(
          n,
          T.callback((id) => `${id} in ${request.getStore()}`),
        ),
      ),
  },
};
