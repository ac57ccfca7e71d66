/** `TREADLE_SETUP`: a call reads an `AsyncLocalStorage` that has a store here, and will have none there. */
import { isWanted, warn } from '../../core/process/warnings.js';
import { isPropagated } from '../common/carriers.js';
import { checks, type ReadStorage } from './load.js';

/** By the key of a call's code. Whether they have a store is asked at each send. */
const storagesByCall = new Map<number, ReadStorage[]>();

export function findStorages(key: number, fn: Function): void {
  const storages = isWanted('TREADLE_SETUP') ? checks().storagesReadBy(fn) : [];
  if (storages.length > 0) storagesByCall.set(key, storages);
}

export function checkStorages(key: number): void {
  const storages = storagesByCall.size === 0 ? undefined : storagesByCall.get(key);
  if (storages === undefined) return;
  for (const { storage, name, place } of storages) {
    if (isPropagated(storage) || storage.getStore() === undefined) continue;
    warn(
      'TREADLE_SETUP',
      place,
      `This reads the AsyncLocalStorage \`${name}\`, which has a store in the sender, and none in the thread. ` +
        `Call propagate(${name}) once, in the file that makes it.`,
    );
    // Only TREADLE_STRICT, which has thrown, needs to hear of it again.
    storagesByCall.delete(key);
  }
}
