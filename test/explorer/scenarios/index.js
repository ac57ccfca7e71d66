// A scenario takes the library and the toolkit, and returns up to four `threads` and an optional check for `after`
// they are done. Every thread calls it once, so it must make the same objects in the same order each time.
// Thread 0 is the main thread, and must not die. An optional `onDeath(library, slot, ident)` acts as the supervisor.
import { barriers } from './barriers.js';
import { callbacks } from './callbacks.js';
import { conditions } from './conditions.js';
import { locks } from './locks.js';
import { maps } from './maps.js';
import { pools } from './pools.js';
import { queues } from './queues.js';
import { scheduling } from './scheduling.js';
import { selects } from './selects.js';

export const scenarios = {
  ...locks,
  ...conditions,
  ...barriers,
  ...queues,
  ...selects,
  ...callbacks,
  ...maps,
  ...pools,
  ...scheduling,
};
