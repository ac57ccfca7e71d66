import assert from 'node:assert/strict';
import fc from 'fast-check';
import { test } from '../../support/harness.js';
import { bufferOf, DEATH, threadOn } from './alone.js';

const PAGE_WORDS = 512;
const STABLE_WORDS = [8, 128, 16];
const wordsIn = (bin) => STABLE_WORDS[bin] ?? 2 ** bin;

/** Allocates until the heap is full. */
function fill(thread, bin) {
  const blocks = [];
  assert.throws(() => {
    for (;;) blocks.push(thread.allocateIn(bin, 0));
  }, /is used up/);
  return blocks;
}

function assertApart(spans) {
  spans.sort(([a], [b]) => a - b);
  spans.forEach(([start], i) => assert.ok(i === 0 || start >= spans[i - 1][1], `two blocks overlap at ${start}`));
}

test('a heap that was full of any size can be filled to the last word with any other', () => {
  const pages = 128;
  const thread = threadOn(bufferOf(pages), 0);
  const bins = [0, 1, 2, 3, 5, 8, 9, 10, 13, 16];
  for (const bin of bins.flatMap((before) => bins.flatMap((after) => [before, after]))) {
    const blocks = fill(thread, bin);
    assert.equal(blocks.length * wordsIn(bin), pages * PAGE_WORDS, `bin ${bin}`);
    blocks.forEach(thread.release);
  }
});

test('blocks never overlap or change, and all pages come back, whoever allocates and frees', () => {
  const step = fc.record({
    by: fc.nat(2),
    bin: fc.nat(13),
    count: fc.nat(300),
    freeEvery: fc.integer({ min: 1, max: 4 }),
  });
  const property = fc.property(fc.array(step, { minLength: 20, maxLength: 40 }), (steps) => {
    const buffer = bufferOf(256);
    const threads = [0, 2, 3].map((slot) => threadOn(buffer, slot));
    const { mem } = threads[0];
    let live = [];
    for (const { by, bin, count, freeEvery } of steps) {
      try {
        for (let i = 0; i < count; i++) {
          const block = threads[by].allocateIn(bin, 0);
          mem.fill(block, block + 2, block + wordsIn(bin));
          live.push([block, block + wordsIn(bin)]);
        }
      } catch (error) {
        assert.match(error.message, /is used up/);
      }
      assertApart(live);
      for (const [block, end] of live)
        assert.ok(mem[block + 1] === 1 && mem[block + 2] === block && mem[end - 1] === block);
      live = live.filter(([block], i) => i % freeEvery !== 0 || threads[(by + 1) % 3].release(block));
    }
    for (const [block] of live) threads[0].release(block);
    for (const thread of threads) thread.giveAllLists(thread.mySlot);
    assert.equal(threads[0].bytesInUse(), 0);
    assert.equal(fill(threads[1], 17).length, 1);
  });
  fc.assert(property, { seed: 11, numRuns: 20 });
});

test('a thread that dies at any write while it reclaims pages loses at most the ones that it was taking', () => {
  const [pages, small, large] = [24, 7, 11];
  let deaths = 0;
  for (let isOver = false; !isOver; deaths++) {
    const buffer = bufferOf(pages);
    const life = { writes: Infinity };
    const [main, victim] = [threadOn(buffer, 0), threadOn(buffer, 2, life)];
    // The first two blocks stay, and the others are freed out of order, so that each list spans several pages.
    const [first, second, ...rest] = fill(main, small);
    rest.sort((a, b) => ((a * 7) % 31) - ((b * 7) % 31)).forEach(main.release);
    main.giveAllLists(0);
    life.writes = deaths;
    try {
      victim.allocateIn(large, 0);
      isOver = true;
    } catch (error) {
      assert.equal(error, DEATH);
    }
    main.markDied(2, victim.me.ident);
    const [others, smalls] = [fill(main, 9), fill(main, small)];
    assertApart([...others.map((at) => [at, at + 512]), ...[first, second, ...smalls].map((at) => [at, at + 128])]);
    // One page is the two blocks', four were the victim's, and up to three are too few for a list.
    assert.ok(others.length + smalls.length / 4 >= pages - 8, `after ${deaths} writes`);
  }
  assert.ok(deaths > 50, `${deaths} deaths`);
});

test('a stale address is not retained once its page serves another size', () => {
  const thread = threadOn(bufferOf(4), 0);
  const ticket = thread.allocateIn(thread.Stable.Ticket, 0);
  assert.ok(thread.tryRetain(ticket, thread.Stable.Ticket));
  [ticket, ticket].forEach(thread.release);
  assert.ok(!thread.tryRetain(ticket, thread.Stable.Ticket));
  assert.equal(thread.allocate(2048, 0), ticket);
  assert.ok(!thread.tryRetain(ticket, thread.Stable.Ticket));
  assert.equal(thread.mem[ticket + thread.Block.Refs], 1);
});

test('a page stays in its bin while a thread is inside tryRetain on it', () => {
  const buffer = bufferOf(4);
  const life = { writes: Infinity };
  const [main, other] = [threadOn(buffer, 0), threadOn(buffer, 2, life)];
  const ticket = main.allocateIn(main.Stable.Ticket, 0);
  life.writes = 1;
  assert.throws(() => other.tryRetain(ticket, main.Stable.Ticket));
  main.release(ticket);
  assert.throws(() => main.allocate(2048, 0), /is used up/);
  life.writes = Infinity;
  other.tryRetain(ticket, main.Stable.Ticket);
  assert.equal(main.allocate(2048, 0), ticket);
});

test('the supervisor has room when the others have none', () => {
  const buffer = bufferOf(16);
  fill(threadOn(buffer, 0), 9);
  assert.equal(fill(threadOn(buffer, 1), 9).length, 256);
});
