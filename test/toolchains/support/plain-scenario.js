/** The program that must run where captured variables cannot be read. */

export const PLAIN_FILES = {
  'work.js': `
    import { currentThread } from 'treadle';
    export const square = (n) => n * n;
    export const ownName = () => currentThread().name;`,
  'main.js': `
    import * as T from 'treadle';
    const url = new URL('./work.js', import.meta.url);
    const seen = {};
    const [lock, count, queue, barrier] = [new T.Lock(), T.sharedArray(Int32Array, 1), new T.Queue(), new T.Barrier(2)];
    const add = (lock, count, queue, barrier) => {
      barrier.wait();
      for (let i = 0; i < 1000; i++) lock.with(() => count[0]++);
      queue.put(new Map([['done', true]]));
    };
    for (let i = 0; i < 2; i++) T.spawn(add, lock, count, queue, barrier);
    seen.primitives = [queue.get().get('done'), (await queue.getAsync()).get('done'), count[0]];
    seen.imported = new T.Thread({ name: 'named', target: T.imported(url, 'ownName') }).start().result();
    seen.loaded = await T.spawn(async () => (await import('node:path')).extname('a.b')).future;
    seen.nested = T.spawn((spawn) => spawn((n) => n + 1, 1).result(), T.spawn).result();

    const pool = new T.ThreadPoolExecutor({ maxWorkers: 2 });
    seen.pool = [await pool.submit((n) => 2 * n, 4), ...pool.map(T.imported(url, 'square'), [2, 3])];
    const failures = [{ target: () => null.x }, { target: () => process.exit(3) }, { target: () => { for (;;); }, timeout: 50 }];
    seen.failures = failures.map((task) => pool.submit(task).exception().name);

    const [started, never] = [new T.Event(), new T.Event()];
    const waiter = T.spawn((started, never) => { started.set(); never.wait(); }, started, never);
    started.wait();
    waiter.terminate();
    seen.terminated = waiter.exception().name;

    try { seen.closure = T.spawn(() => count[0]).result(); } catch (error) {
      seen.closure = error instanceof T.SendError && /captures count.*as arguments.*imported\\(/s.test(error.message) || error.message;
    }
    // The main thread ends first, and must wait for this one.
    T.spawn((seen, main) => { main.join(); console.log(JSON.stringify(seen)); }, seen, T.mainThread());`,
};

export const PLAIN_EXPECTED = {
  primitives: [true, true, 2000],
  imported: 'named',
  loaded: '.b',
  nested: 2,
  pool: [8, 4, 9],
  failures: ['TypeError', 'ThreadDiedError', 'TimeoutError'],
  terminated: 'ThreadDiedError',
  closure: true,
};

/** For where no thread can start. It prints what each way to start one throws, and that a lock still works. */
export const REFUSED_FILES = {
  'main.js': `
    import { Lock, spawn, ThreadError, ThreadPoolExecutor } from 'treadle';
    const pool = (options) => new ThreadPoolExecutor(options);
    const starts = [() => spawn(() => 1), () => pool().submit(() => 1), () => pool({ minWorkers: 1 })];
    const messages = new Set(starts.map((start) => {
      try { start(); } catch (error) { return error instanceof ThreadError ? error.message : error.stack; }
    }));
    console.log(new Lock().with(() => [...messages].map(String).join('\\n')));`,
};
