/** Work that a task runs itself while it waits for it, since every other worker of its pool may be waiting too. */
import { help, ownPool } from '../state/helping.js';
import type { Page } from '../state/page.js';
import type { PoolState } from '../state/pool-state.js';
import { Chunk } from './run-chunk.js';

export { mustHelp, waitsForItself } from '../state/helping.js';

export function isWorkerOf(pool: PoolState): boolean {
  return ownPool === pool.at;
}

export function helpWithItem(pool: PoolState, page: Page, index: number): void {
  help(page.at, () => new Chunk(pool, page.at, index, index + 1, true).run());
}
