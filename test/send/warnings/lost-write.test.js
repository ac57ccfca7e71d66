import { test } from '../../support/harness.js';
import { warnsAsMarked } from './support.js';

test('a function that only changes a copied argument', () =>
  warnsAsMarked(
    `import { fill } from './fill.js';
    class Account { total = 0; deposit(n) { this.total += n; } }
    const square = (n) => n * n;
    send((n, out) => { out.push(square(n)); }, 3, []);  // LOST_WRITE
    send((n, out) => out.push(n), 3, []); // LOST_WRITE
    send((out, i) => { out[i] = i; return 'done'; }, [], 0); // LOST_WRITE
    send((out) => { for (let i = 0; i < out.length; i++) out[i] = square(out[i]); }, new Float64Array(2)); // LOST_WRITE
    send((counts, word) => { counts.set(word, (counts.get(word) ?? 0) + 1); }, new Map(), 'a'); // LOST_WRITE
    send(async (job) => { job.result.text = await square(2); }, { result: {} }); // LOST_WRITE
    send(({ seen }) => { seen.add(1); }, { seen: new Set() }); // LOST_WRITE
    send((list) => { list.sort(); }, [2, 1]); // LOST_WRITE
    send((row) => { Object.assign(row, { a: 1 }); }, {}); // LOST_WRITE
    send((rows) => { for (const row of rows) row.n = square(row.n); }, [{ n: 1 }]); // LOST_WRITE
    send((rows) => rows.forEach((row) => row.n++), [{ n: 1 }]); // LOST_WRITE
    send((a) => { if (a[0] > a[1]) [a[0], a[1]] = [a[1], a[0]]; }, [2, 1]); // LOST_WRITE
    send((account) => { account.deposit(5); }, new Account()); // LOST_WRITE
    send((bytes) => { bytes.writeInt32LE(1); }, Buffer.alloc(4)); // LOST_WRITE
    send((day) => { day.setFullYear(2000); }, new Date()); // LOST_WRITE
    const append = (n, list) => { list.push(n); };
    send((job) => { append(1, job.out); }, { out: [] }); // LOST_WRITE
    [...idle.map((row) => { row.n *= 2; }, [{ n: 1 }])]; // LOST_WRITE
    [...idle.map((row) => { row.n *= 3; }, [{ n: 1 }].values())]; // LOST_WRITE
    await idle.map((row) => { row.n *= 4; }, (async function* () { yield { n: 1 }; })()).toArrayAsync(); // LOST_WRITE
    new T.ThreadPool(1).starmap((n, out) => { out[0] = n; }, [[1, []]]); // LOST_WRITE
    send(fill, []);
    new T.Thread({ target(out) { delete out.a; }, args: [{ a: 1 }] }).start().join(); // LOST_WRITE`,
    { files: { 'fill.js': 'export function fill(out) {\n  out[0] = 1; // LOST_WRITE\n}' } },
  ));

test('a change that comes back, is shared, or is only scratch work gets no warning', () =>
  warnsAsMarked(`
    const queue = new T.Queue(), total = new T.AtomicInt(), twice = [];
    class Sink { count = total; add(n) { this.count.add(n); } set level(n) { total.store(n); } }
    send((list) => list.sort(), [2, 1]);
    send((out) => { out.push(1); return out; }, []);
    send((out) => { out.push(1); queue.put(out); }, []);
    send((list) => { list.sort(); total.add(list[0]); }, [2, 1]);
    send((list, into) => { list.sort(); into[0] = list[0]; }, [2, 1], T.sharedArray(Int32Array, 1));
    send((stack) => { while (stack.length) console.log(stack.pop()); }, [1]);
    send((list) => list.pop(), [1]);
    const least = (list, into) => { list.sort(); into[0] = list[0]; }, grown = (list) => (list.push(1), list);
    send((list, into) => { least(list, into); }, [2, 1], T.sharedArray(Int32Array, 1));
    send((list) => grown(list), []);
    [...idle.map((cells) => { cells[0] = 1; }, [T.sharedArray(Int32Array, 1)])];
    await idle.mapReduce((n) => [n], (a, b) => { a.push(...b); return a; }, [1, 2]);
    send((row) => row.n++, { n: 1 });
    send((out) => { out[0] = 1; out.fill(2); }, T.sharedArray(Int32Array, 1));
    send((state) => { state.count.add(1); state.cells[0] = 1; }, { count: total, cells: T.sharedArray(Int32Array, 1) });
    send((sink) => { sink.add(1); sink.level = 2; }, new Sink());
    send((env) => { env.READY = '1'; }, process.env);
    send((options) => { options.n ??= 1; return options.n; }, {});
    send((out) => { out = []; out.push(1); }, []);
    send((a, b) => { a.push(1); return b; }, twice, twice);
    send(function (out) { out.push(1); return arguments[0]; }, []);
    send((rows) => { for (const row of rows) { row.n++; queue.put(row); } }, [{ n: 1 }]);`));

test('set-up that changes an argument, and its remedy', () =>
  warnsAsMarked(
    `import { config, rate } from './shop.js';
    T.everywhere((own) => { own.rate = 2; }, config); // LOST_WRITE
    T.everywhere((next) => { config.rate = next.rate; }, { rate: 3 });
    assert.equal(await idle.submit(rate), 3);`,
    { files: { 'shop.js': 'export const config = { rate: 1 }, rate = () => config.rate;' } },
  ));

test('the remedies: return it, or pass something shared', () =>
  warnsAsMarked(`
    const cells = T.sharedArray(Int32Array, 1), queue = new T.Queue(), shared = new T.Shared([]);
    const work = (list, out, items, all) => {
      list.push(9);
      out[0] = 9;
      items.put(9);
      all.update((old) => [...old, 9]);
      return list;
    };
    assert.deepEqual(T.spawn(work, [], cells, queue, shared).result(), [9]);
    assert.deepEqual([cells[0], queue.get(), ...shared.get()], [9, 9, 9]);`));
