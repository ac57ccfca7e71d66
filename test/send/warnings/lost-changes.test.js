import { test } from '../../support/harness.js';
import { warnsAsMarked } from './support.js';

test('a loop on a flag that an index file passes on is sent, with a warning', () =>
  warnsAsMarked(
    `import { running } from './index.js';
    assert.equal(T.spawn(() => { while (running); return 1; }).result(), 1); // STALE_LOOP`,
    {
      files: {
        'index.js': "import { running } from './flag.js'; export { running };",
        'flag.js': 'export let running = false; export const start = () => { running = true; };',
      },
    },
  ));

test('a pattern or a loop that writes to a static #field or adds to a function is sent, with a warning', () =>
  warnsAsMarked(`
    class A { static #x = 0; static f() { [A.#x] = [1]; return A.#x; } } // LOST_WRITE
    class B { static #x = 0; static f() { for (B.#x of [2]); return B.#x; } } // LOST_WRITE
    const note = () => {};
    const c = () => { ({ last: note.last } = { last: 3 }); return note.last; }; // LOST_WRITE
    const d = () => { for (note.last of [4]); return note.last; }; // LOST_WRITE
    assert.deepEqual(T.spawn(() => [A.f(), B.f(), c(), d()]).result(), [1, 2, 3, 4]);`));

test('an endless loop whose inner loop, switch or callback waits for a flag is refused', () =>
  warnsAsMarked(`
    let done = false;
    const loops = [
      () => { for (;;) for (const n of [1]) if (done) break; },
      () => { while (true) switch (1) { case 1: if (done) break; } },
      () => { for (;;) [1].forEach(() => { if (done) return; }); },
    ];
    for (const loop of loops) assert.throws(() => send(loop), /loops on the captured variable .done/);
    done = true;`));
