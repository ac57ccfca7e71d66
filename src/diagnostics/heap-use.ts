/** The exact use of the shared heap, for the project's own tests. */
import { wordsIn } from '../core/memory/block.js';
import { refCount } from '../core/memory/heap.js';
import { PAGE_WORDS, PageUse, startOf, topPage, useOf } from '../core/memory/pages.js';
import { allNotes } from '../core/process/warnings.js';
import { collect } from '../future/inbox.js';
import { sweepFailures } from '../future/unread-failures.js';

/**
 * Counts the blocks that have references, so it is exact while no other thread allocates or frees. It leaves out the
 * warnings' notes, which stay for good, and which a busy machine can cause at any time.
 */
export function heapUse(): { bytes: number; blocksByBin: Record<number, number> } {
  collect();
  sweepFailures();
  const notes = new Set(allNotes());
  const use = { bytes: 0, blocksByBin: {} as Record<number, number> };
  for (let page = topPage() - 1; page >= 0; page--) {
    const bin = useOf(page) - 1;
    if (bin < 0 || bin === PageUse.Reserved - 1) continue;
    for (let block = startOf(page); block < startOf(page) + PAGE_WORDS; block += wordsIn(bin)) {
      if (refCount(block) === 0 || notes.has(block)) continue;
      use.bytes += wordsIn(bin) * 4;
      use.blocksByBin[bin] = (use.blocksByBin[bin] ?? 0) + 1;
    }
  }
  return use;
}
