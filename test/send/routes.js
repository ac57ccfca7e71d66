import { Queue, Shared, spawn, ThreadPoolExecutor } from 'treadle';

/** Each route takes a value to another thread and back. */
export function routes(pool) {
  const echo = (value) => value;
  return {
    'an argument and a result': (value) => spawn(echo, value).result(),
    'a capture': (value) => spawn(() => value).result(),
    'a pool task': (value) => pool.submit(echo, value).result(),
    'a map item': (value) => [...pool.map(echo, [value])][0],
    'a nested thread': (value) => spawn((outer) => spawn(() => outer).result(), value).result(),
    'a queue item': (value) => {
      const [there, back] = [new Queue(), new Queue()];
      there.put(value);
      pool.submit(() => back.put(there.get())).result();
      return back.get();
    },
    'a Shared': (value) => {
      const shared = new Shared(value);
      return pool.submit(() => shared.get()).result();
    },
  };
}

/** Each runner calls a function in another thread, and gives its result or throws its error. */
export function runners(pool) {
  return {
    'a thread': (fn) => spawn(fn).result(),
    'a pool task': (fn) => pool.submit(fn).result(),
    'a map': (fn) => [...pool.map(fn, [0])][0],
    'a nested thread': (fn) => spawn(() => pool.submit(fn).result()).result(),
  };
}

export function quietPool(after) {
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
  after(() => pool.shutdown());
  return pool;
}
