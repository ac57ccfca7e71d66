// Compiled and never run, once as an ES module and once as CommonJS. A line that expects an error must have one.
import {
  DaemonThread,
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
  Shared,
  sharedArray,
  spawn,
  TaskThread,
  Thread,
  ThreadPool,
  ThreadPoolExecutor,
  Timer,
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
