// Compiled and never run, once as an ES module and once as CommonJS. A line that expects an error must have one.
import {
  Actor,
  AtomicInt,
  type Callback,
  callback,
  constant,
  DaemonThread,
  type DeepReadonly,
  Event,
  EventLoopThread,
  ExpiringTaskThread,
  FunctionThread,
  type Future,
  imported,
  LifoQueue,
  local,
  Lock,
  PriorityQueue,
  Queue,
  scope,
  scopeAsync,
  select,
  selectAsync,
  Shared,
  sharedArray,
  SharedMap,
  SharedTable,
  fileLines,
  range,
  spawn,
  TaskThread,
  Thread,
  type ThreadOptions,
  ThreadPool,
  ThreadPoolExecutor,
  Timer,
  wait,
  workerIndex,
} from 'treadle';

/** Unlike assignability, this tells `any` and `never` from every other type. */
type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...proof: Same<Actual, Expected> extends true ? [] : [mismatch: Actual]): void;
};

declare function repeat(text: string, times: number): string;
declare function measure(text: string): Promise<number>;

export function theCheckItself(): void {
  // @ts-expect-error: JSON.parse gives any
  typeOf(JSON.parse('1')).is<number>();
}

export async function spawning(): Promise<void> {
  typeOf(spawn(repeat, 'a', 2).result()).is<string>();
  typeOf(spawn(measure, 'a').result()).is<number>();
  typeOf(await spawn(measure, 'a').future).is<number>();
  typeOf(spawn((n) => n * 2, 21).resultAsync()).is<Promise<number>>();
  typeOf(spawn(imported('a-package', 'repeat'), 'a', 2).result()).is<unknown>();
  typeOf(spawn(imported<typeof repeat>('a-package', 'repeat'), 'a', 2).result()).is<string>();
  // @ts-expect-error: wrong argument
  spawn(repeat, 'a', 'b');
  // @ts-expect-error: missing argument
  spawn(repeat, 'a');
  // @ts-expect-error: extra argument
  spawn(measure, 'a', 1);
}

export function threads(): void {
  typeOf(new Thread({ target: repeat, args: ['a', 2] }).start().result()).is<string>();
  typeOf(new Thread({ target: measure, args: ['a'] }).future).is<Future<number>>();
  typeOf(new TaskThread({ target: measure, args: ['a'] }).result()).is<number>();
  typeOf(new FunctionThread(measure, 'a').result()).is<number>();
  typeOf(new ExpiringTaskThread({ target: repeat, args: ['a', 2], expiry: 5 }).result()).is<string>();
  typeOf(new Timer(5, repeat, 'a', 2).result()).is<string>();
  const mixed: Thread[] = [new Thread({ target: repeat, args: ['a', 2] }), new FunctionThread(measure, 'a')];
  mixed.push(new Timer(5, repeat, 'a', 2), new DaemonThread({ target: measure, args: ['a'] }));
  // @ts-expect-error: wrong argument
  new Thread({ target: repeat, args: ['a', 'b'] });
  // @ts-expect-error: missing argument
  new TaskThread({ target: repeat, args: ['a'] });
  // @ts-expect-error: wrong argument
  new FunctionThread(measure, 1);
  // @ts-expect-error: no expiry
  new ExpiringTaskThread({ target: measure, args: ['a'] });
  // @ts-expect-error: wrong argument
  new Timer(5, measure, 1);
  // @ts-expect-error: state is a property
  new Thread().isAlive();
}

export function subclasses(): void {
  class Counter extends TaskThread<number> {
    rows: string[] = [];
    override async run(): Promise<number> {
      return this.rows.length;
    }
  }
  class Wrong extends Thread<number> {
    // @ts-expect-error: not the declared result
    override run(): string {
      return '';
    }
  }
  class Reader extends EventLoopThread<string> {
    // @ts-expect-error: not the declared event
    override handleEvent(event: number): number {
      return event;
    }
  }
  typeOf(new Counter().start().rows).is<string[]>();
  typeOf(new Counter().result()).is<number>();
  typeOf(new Wrong().result()).is<number>();
  typeOf(new Reader().readEvent()).is<string | undefined | PromiseLike<string | undefined>>();
}

export async function executors(): Promise<void> {
  await using pool = new ThreadPoolExecutor({ initializer: repeat, initArgs: ['a', 2] });
  typeOf(pool.submit(repeat, 'a', 2)).is<Future<string>>();
  typeOf(await pool.submit(measure, 'a')).is<number>();
  typeOf(pool.submit({ target: measure, args: ['a'], timeout: 5 })).is<Future<number>>();
  typeOf([...pool.map((n) => n.toFixed(), [1, 2])]).is<string[]>();
  for await (const length of pool.map(measure, new Set(['a']))) typeOf(length).is<number>();
  // @ts-expect-error: wrong argument
  pool.submit(repeat, 2, 'a');
  // @ts-expect-error: wrong argument
  pool.submit({ target: measure, args: [1] });
  // @ts-expect-error: wrong items
  pool.map(measure, [1]);
  // @ts-expect-error: map passes one argument
  pool.map(repeat, ['a']);
  // @ts-expect-error: wrong argument
  new ThreadPoolExecutor({ initializer: measure, initArgs: [1] });
}

export async function productionPools(signal: AbortSignal): Promise<void> {
  const rules = { minWorkers: 1, idleTimeout: 5, maxTasksPerWorker: 9, maxPending: 2, stopGrace: 0 };
  const finalizer = () => measure('a');
  for (const pool of [new ThreadPoolExecutor({ ...rules, finalizer }), new ThreadPool(2, { ...rules, finalizer })]) {
    typeOf(pool.waitForRoom({ timeout: 5 })).is<boolean>();
    typeOf(await pool.waitForRoomAsync({ timeout: 5, signal })).is<boolean>();
    typeOf(pool.terminateAsync()).is<Promise<void>>();
    // @ts-expect-error: a blocked thread cannot hear a signal
    pool.waitForRoom({ signal });
  }
  // @ts-expect-error: a finalizer gets no arguments
  new ThreadPoolExecutor({ finalizer: measure });
  new ThreadPool(2, { env: { ...process.env, MODE: 'a' }, execArgv: process.execArgv, maxHeapMbPerWorker: 64 });
  // @ts-expect-error: an environment holds strings
  new ThreadPoolExecutor({ env: { PORT: 80 } });
  // @ts-expect-error: there is no 'auto'
  new ThreadPool(2, { maxPending: 'auto' });
}

export function scheduling(): void {
  const [executor, pool] = [new ThreadPoolExecutor({ concurrency: 8 }), new ThreadPool(2, { concurrency: 8 })];
  typeOf(executor.submit({ target: measure, args: ['a'], priority: -1, key: 'k' })).is<Future<number>>();
  typeOf(pool.applyAsync(repeat, ['a', 2], { priority: 1, key: 7 })).is<Future<string>>();
  typeOf(pool.map(measure, ['a'], { priority: 1 })).is<number[]>();
  typeOf(executor.mapReduce(measure, (a, b) => a + b, ['a'], { priority: 1 })).is<Future<number>>();
  typeOf(executor.submit(measure, 'a').catch((error: Error) => error.message)).is<Promise<number | string>>();
  typeOf(executor.broadcast(measure, 'a')).is<Future<number[]>>();
  typeOf(pool.broadcast(workerIndex)).is<Future<(number | undefined)[]>>();
  // @ts-expect-error: wrong argument
  executor.broadcast(repeat, 2, 'a');
  // @ts-expect-error: not a key
  executor.submit({ target: workerIndex, key: {} });
  // @ts-expect-error: only a task has a key
  executor.map(measure, ['a'], { key: 1 });
}

export async function dataJobs(pool: ThreadPoolExecutor, other: ThreadPool, lines: AsyncIterable<string>) {
  typeOf(await pool.map(measure, lines).toArrayAsync({ signal: AbortSignal.abort() })).is<number[]>();
  typeOf(pool.map((line) => line.trim(), new Queue<string>()).toArray({ timeout: 5 })).is<string[]>();
  typeOf(other.mapAsync(measure, lines)).is<Future<number[]>>();
  // @ts-expect-error: it would block
  other.map(measure, lines);

  typeOf(pool.mapReduce(measure, (a, b) => a + b, lines, { initial: 0 })).is<Future<number>>();
  typeOf(other.mapReduce(String, (a, b) => a + b, [1])).is<Future<string>>();
  typeOf(
    await pool.mapReduce(
      (n) => [n * 2],
      (a, b) => a.concat(b),
      [1],
      { initial: [] },
    ),
  ).is<number[]>();
  // @ts-expect-error: initial is a result
  pool.mapReduce(measure, (a, b) => a + b, lines, { initial: '' });
  // @ts-expect-error: combine cannot be async
  pool.mapReduce(measure, async (a: number, b: number) => a + b, lines);

  const table = SharedTable.from([{ id: 1, name: 'a' }]);
  typeOf(table.select('id').at(0)).is<Pick<{ id: number; name: string }, 'id'> | undefined>();
  typeOf(pool.map((name) => name.trim(), table.column('name')).toArray()).is<string[]>();
  typeOf(
    SharedTable.fromColumns({ x: new Float64Array(1) })
      .column('x')
      .at(0),
  ).is<number | undefined>();
  // @ts-expect-error: there is no such column
  table.select('size');
  typeOf(pool.fold(table, { create: () => 0, add: (sum, row) => sum + row.id, combine: (a, b) => a + b })).is<
    Future<number>
  >();
  typeOf(pool.mapReduce((line) => line.length, Math.max, fileLines('a.txt'))).is<Future<number>>();
  typeOf([...range(3)]).is<number[]>();
  typeOf(pool.forRangeAsync(3, (from, to) => to - from, { signal: AbortSignal.abort() })).is<Promise<void>>();
  // @ts-expect-error: only the async form takes a signal
  pool.forRange(3, () => {}, { signal: AbortSignal.abort() });

  function* letters(text: string) {
    yield* text;
  }
  async function* lengths(text: string) {
    yield await measure(text);
  }
  typeOf([...pool.stream(letters, 'ab')]).is<string[]>();
  typeOf([...other.stream(lengths, 'ab')]).is<number[]>();
  for await (const n of pool.stream({ target: lengths, args: ['ab'], bufferSize: 1 })) typeOf(n).is<number>();
  // @ts-expect-error: wrong argument
  pool.stream(letters, 1);
  // @ts-expect-error: no args
  pool.stream({ target: letters });
  // @ts-expect-error: not a generator
  pool.stream(measure, 'a');
}

export function sharedMaps(): void {
  const counts = new SharedMap([['a', 1]]);
  typeOf(counts.get('b')).is<number | undefined>();
  typeOf(counts.update('b', (n = 0) => n + 1)).is<number>();
  typeOf([...counts]).is<[string, number][]>();
  // @ts-expect-error: wrong value
  counts.set('a', 'b');
  // @ts-expect-error: an object is no key
  new SharedMap<object, number>();
  // @ts-expect-error: get() is read-only
  new SharedMap<number, number[]>().get(1)?.pop();
}

export function threadPools(): void {
  using pool = new ThreadPool(2);
  typeOf(pool.apply(repeat, ['a', 2])).is<string>();
  typeOf(pool.applyAsync(measure, ['a'])).is<Future<number>>();
  typeOf(pool.map(measure, ['a'])).is<number[]>();
  typeOf(pool.mapAsync(measure, ['a'])).is<Future<number[]>>();
  typeOf(pool.starmap(repeat, [['a', 2]])).is<string[]>();
  typeOf([...pool.imapUnordered(measure, ['a'])]).is<number[]>();
  // @ts-expect-error: wrong argument
  pool.apply(repeat, ['a', 'b']);
  // @ts-expect-error: missing argument
  pool.starmap(repeat, [['a']]);
  // @ts-expect-error: wrong items
  pool.imap(measure, [1]);
}

export async function sharedState(): Promise<void> {
  typeOf(sharedArray(Float64Array, 4).at(0)).is<number | undefined>();
  typeOf(sharedArray(Int32Array, [1, 2])[Symbol.toStringTag]).is<'Int32Array'>();
  typeOf(sharedArray(BigInt64Array, [1n])[0]).is<bigint>();
  // @ts-expect-error: not a typed array
  sharedArray(Array, 4);
  // @ts-expect-error: wrong values
  sharedArray(BigInt64Array, [1]);

  const queue = new Queue<string>();
  typeOf(queue.get({ timeout: 5 })).is<string>();
  typeOf(new LifoQueue<number>().getAsync()).is<Promise<number>>();
  typeOf([...new PriorityQueue<Date>()]).is<Date[]>();
  for await (const item of queue) typeOf(item).is<string>();
  // @ts-expect-error: wrong item
  queue.put(1);
  // @ts-expect-error: only a PriorityQueue has priorities
  queue.put('a', { priority: 1 });
  // @ts-expect-error: only an async wait takes a signal
  queue.get({ signal: AbortSignal.abort() });

  typeOf(new Lock().with(() => 'a'.length)).is<number>();
  typeOf(local(() => [1]).value).is<number[]>();
  // @ts-expect-error: get() is read-only
  new Shared({ count: 0 }).get().count = 1;
}

export function missingArguments(pool: ThreadPoolExecutor): void {
  // @ts-expect-error: no args
  new Thread({ target: repeat });
  // @ts-expect-error: no args
  new TaskThread({ target: measure, args: undefined });
  // @ts-expect-error: no args
  new ExpiringTaskThread({ target: measure, expiry: 5 });
  // @ts-expect-error: no args
  new DaemonThread({ target: measure });
  // @ts-expect-error: no args
  pool.submit({ target: measure, timeout: 5 });
  typeOf(new Thread({ target: (n = 1) => String(n) }).result()).is<string>();
  typeOf(new Thread({ target: (...all: number[]) => all }).result()).is<number[]>();
  typeOf(pool.submit({ target: () => 1, timeout: 5 })).is<Future<number>>();
}

export function passingOptionsOn<T, A extends unknown[]>(options: ThreadOptions<T, A>, pool: ThreadPoolExecutor) {
  interface Labelled extends ThreadOptions<string, [string, number]> {
    label: string;
  }
  const labelled: Labelled = { label: '', target: repeat, args: ['a', 2] };
  const later = (target: (...args: A) => T, args: A) => [new Thread({ target, args }), pool.submit({ target, args })];
  return [new Thread(options), new Thread(labelled), later] as unknown[];
}

export function aFutureIsAPromise(pool: ThreadPoolExecutor): Promise<string> {
  // @ts-expect-error: a promise of something else
  const wrong: Promise<number> = pool.submit(repeat, 'a', 2);
  void wrong;
  return pool.submit(repeat, 'a', 2);
}

export function readOnlyCopies(): Shared<unknown> {
  type Json = string | Json[] | { [key: string]: Json };
  const value = new Shared({
    rows: [{ id: 1 }],
    pair: [1, { id: 1 }] as [number, { id: number }],
    byName: new Map([['a', [1]]]),
    tags: new Set(['a']),
    json: '' as Json,
    kept: { count: new AtomicInt(), jobs: new Queue<number[]>(), thread: new Thread(), repeat, at: new Date() },
    cells: sharedArray(Int32Array, 1),
  }).get();
  // @ts-expect-error: an array
  value.rows.push({ id: 2 });
  // @ts-expect-error: an item
  value.rows[0].id = 2;
  // @ts-expect-error: in a tuple
  value.pair[1].id = 2;
  // @ts-expect-error: a Map
  value.byName.clear();
  // @ts-expect-error: in a Map
  value.byName.get('a')?.pop();
  // @ts-expect-error: a Set
  value.tags.add('b');
  value.cells[0] = 1;
  typeOf(value.json).is<DeepReadonly<Json>>();
  typeOf(value.kept.count).is<AtomicInt>();
  typeOf(value.kept.jobs).is<Queue<number[]>>();
  typeOf(value.kept.thread).is<Thread>();
  typeOf(value.kept.repeat).is<typeof repeat>();
  typeOf(value.kept.at).is<Date>();
  typeOf(new Shared<unknown>(1).get()).is<unknown>();
  typeOf(new Shared<number | null>(1).get()).is<number | null>();
  const rows = new Shared({ rows: [1] });
  return rows;
}

export function constants(pool: ThreadPoolExecutor): void {
  const table = constant({ rows: [{ id: 1 }], byName: new Map<string, number[]>(), count: new AtomicInt() });
  typeOf(table.rows).is<DeepReadonly<{ id: number }[]>>();
  typeOf(table.count).is<AtomicInt>();
  typeOf(pool.submit((own, i) => own.rows[i].id, table, 0).result()).is<number>();
  typeOf(constant(repeat)).is<typeof repeat>();
  // @ts-expect-error: an item
  table.rows[0].id = 2;
  // @ts-expect-error: in a Map
  table.byName.get('a')?.pop();
}

export async function selecting(pool: ThreadPoolExecutor): Promise<void> {
  const [thread, task] = [spawn(repeat, 'a', 2), pool.submit(measure, 'a')] as const;
  const chosen = select({ job: new PriorityQueue<string>(), stop: new Event(), thread, task }, { biased: true });
  typeOf(chosen.key).is<'job' | 'stop' | 'thread' | 'task'>();
  if (chosen.key === 'job') typeOf(chosen.value).is<string>();
  if (chosen.key === 'stop') typeOf(chosen.value).is<true>();
  if (chosen.key === 'thread') typeOf(chosen.value.result()).is<string>();
  if (chosen.key === 'task') typeOf(chosen.value).is<Future<number>>();
  typeOf((await selectAsync({ job: new Queue<number>() })).value).is<number>();
  typeOf(wait([thread]).done).is<Set<Thread<string>>>();
  // @ts-expect-error: a lock is no source
  select({ lock: new Lock() });
  // @ts-expect-error: only the async twin takes a signal
  select({ stop: new Event() }, { signal: AbortSignal.abort() });
}

export async function scopes(pool: ThreadPoolExecutor): Promise<void> {
  typeOf(scope((s) => s.spawn(measure, 'a')).result()).is<number>();
  typeOf(await scopeAsync(async (s) => s.submit(pool, repeat, 'a', 2), { stopGrace: 10 })).is<string>();
  // @ts-expect-error: wrong argument
  scope((s) => s.spawn(repeat, 'a', 'b'));
  // @ts-expect-error: no pool
  scope((s) => s.submit(repeat, 'a', 2));
}

declare class Index {
  size: number;
  constructor(path: string, limit?: number);
  get isEmpty(): boolean;
  search(text: string): string[];
  load(path: string): Promise<number>;
  rows(count: number): Generator<{ id: number }, string, undefined>;
  changes(): AsyncGenerator<string>;
  parse(text: string): ReturnType<typeof JSON.parse>;
  clear: () => void;
  [Symbol.dispose](): void;
}

export async function actors(): Promise<Actor<Index>> {
  const index = new Actor(Index, 'path');
  typeOf(index.call.search('a')).is<Future<string[]>>();
  typeOf(await index.call.load('a')).is<number>();
  typeOf(index.call.clear()).is<Future<void>>();
  typeOf(index.call.parse('1')).is<Future<ReturnType<typeof JSON.parse>>>();
  for (const row of index.call.rows(1)) typeOf(row).is<{ id: number }>();
  for await (const change of index.call.changes()) typeOf(change).is<string>();
  typeOf(index.submit((own, n) => own.size + n, 1)).is<Future<number>>();
  typeOf(index.submit({ target: (own, text) => own.load(text), args: ['a'], priority: -1 })).is<Future<number>>();
  typeOf(index.ready).is<Future<void>>();
  const built = new Actor(async (text: string) => ({ repeat: (times: number) => repeat(text, times) }), 'a');
  typeOf(built.call.repeat(2).result()).is<string>();
  typeOf(new Actor({ target: Index, args: ['path', 1], concurrency: 2 }).call.search('a')).is<Future<string[]>>();
  typeOf(new Actor({ target: () => new Index('path') }).call.search('a')).is<Future<string[]>>();
  // @ts-expect-error: a field
  void index.call.size;
  // @ts-expect-error: a getter
  void index.call.isEmpty;
  // @ts-expect-error: wrong argument
  index.call.search(1);
  // @ts-expect-error: a stream has no result
  index.call.rows(1).result();
  // @ts-expect-error: the class needs an argument
  new Actor(Index);
  // @ts-expect-error: wrong argument
  new Actor(Index, 1);
  // @ts-expect-error: args are required
  new Actor({ target: Index });
  // @ts-expect-error: wrong argument
  index.submit((own, text: string) => own.search(text), 1);
  return index;
}

export async function callbacks(pool: ThreadPoolExecutor): Promise<void> {
  using twice = callback(repeat);
  typeOf(twice).is<Callback<[text: string, times: number], string>>();
  typeOf(twice('a', 2)).is<Future<string>>();
  typeOf(await callback(measure)('a')).is<number>();
  typeOf(pool.submit((given) => given('a', 2).result(), twice).result()).is<string>();
  // @ts-expect-error: wrong argument
  twice('a', 'b');
  // @ts-expect-error: no function
  callback('a');
}
