/** V8's `gc` function, which only a context that is made under `--expose-gc` has. */
import { runInNewContext } from 'node:vm';
import { probe } from './probe.js';

/** Another thread may switch the flag off again before this one has made its context. */
const MOST_TRIES = 16;

function findInNewContext(): (() => void) | undefined {
  return runInNewContext('globalThis.gc') as (() => void) | undefined;
}

/** Gives that function. The flag is the whole process's, so it is on only for a moment, unless it was on already. */
export const collector: () => (() => void) | undefined = probe({
  name: '--expose-gc',
  find() {
    const { setFlagsFromString } = process.getBuiltinModule('node:v8');
    let collect = findInNewContext();
    for (let tries = 0; collect === undefined && tries < MOST_TRIES; tries++) {
      setFlagsFromString('--expose-gc');
      collect = findInNewContext();
      setFlagsFromString('--no-expose-gc');
    }
    return collect;
  },
  loss: 'A worker whose event loop does not turn frees shared memory late, and maxHeapMbPerWorker counts garbage',
});
