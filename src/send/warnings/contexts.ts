/** `TREADLE_SETUP`: a call reads an `AsyncLocalStorage` that has a store here, and will have none there. */
import { isWanted, warn } from '../../core/process/warnings.js';
import { allCarriers } from '../common/carriers.js';
import { checks, type ReadStorage } from './load.js';

/** By the key of a call's code. Whether they have a store is asked at each send. */
const storagesByCall = new Map<number, ReadStorage[]>();

const storagesByCarrier = new WeakMap<object, object[]>();

/** Whether it is the storage, or captures something of it. */
function carries(carrier: object, storage: object): boolean {
  const { capture } = carrier as { capture?: Function };
  if (!capture) return carrier === storage;
  if (!storagesByCarrier.has(carrier)) {
    const read = checks().storagesReadBy(capture.bind(carrier) as Function);
    storagesByCarrier.set(
      carrier,
      read.map((each) => each.storage),
    );
  }
  return storagesByCarrier.get(carrier)!.includes(storage);
}

export function findStorages(key: number, fn: Function): void {
  const storages = isWanted('TREADLE_SETUP') ? checks().storagesReadBy(fn) : [];
  if (storages.length > 0) storagesByCall.set(key, storages);
}

export function checkStorages(key: number): void {
  const storages = storagesByCall.size === 0 ? undefined : storagesByCall.get(key);
  if (storages === undefined) return;
  for (const { storage, name, place } of storages) {
    if (storage.getStore() === undefined || allCarriers().some((carrier) => carries(carrier, storage))) continue;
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
