/** Shared memory that is kept for as long as an object of this thread lives, also where no finalizer ever runs. */
import { hold, releaseHolding } from './holdings.js';
import { countTowardsCollection, keepers } from './pressure.js';

/** About what a handle and its own buffer take. */
const USUAL_BYTES = 2048;

const ties = new Set<Tie>();
const collector = new FinalizationRegistry<Tie>((tie) => tie.cut());

keepers.push({
  keepsAny: () => ties.size > 0,
  sweep() {
    for (const tie of ties) {
      if (tie.owner.deref() === undefined) tie.cut();
    }
  },
});

export class Tie {
  readonly owner: WeakRef<object>;
  #cleanUp: (() => void) | undefined;

  /**
   * @param cleanUp Must not refer to `owner`. It can run inside the making of any other tie, so it must take no latch
   * and run no code of the user's.
   * @param bytes About how much it frees, beside blocks of the heap.
   */
  constructor(owner: object, cleanUp: () => void, bytes: number = USUAL_BYTES) {
    countTowardsCollection(bytes);
    this.owner = new WeakRef(owner);
    this.#cleanUp = cleanUp;
    ties.add(this);
    collector.register(owner, this);
  }

  /** Cleans up now, unless that has been done. */
  cut(): void {
    const cleanUp = this.#cleanUp;
    this.#cleanUp = undefined;
    ties.delete(this);
    cleanUp?.();
  }
}

/** Takes over a reference to the block, and drops it when `owner` is collected or this worker exits. */
export function keepFor(owner: object, block: number, bytes?: number): Tie {
  return new Tie(owner, releaseHolding.bind(undefined, hold(block)), bytes);
}
