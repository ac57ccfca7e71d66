/** Which of its own modules Node.js has loaded in this thread. */
import { probe } from './probe.js';

const PREFIX = 'NativeModule ';
const NONE: readonly string[] = [];

const loadList = probe({
  name: 'process.moduleLoadList',
  find() {
    const list = (process as { moduleLoadList?: string[] }).moduleLoadList;
    return list?.includes(`${PREFIX}events`) ? list : undefined;
  },
});

/** Whether Node.js has loaded a module of its own, such as `net` or `internal/url`. Undefined if it does not tell. */
export function hasLoadedBuiltin(name: string): boolean | undefined {
  return loadList()?.includes(PREFIX + name);
}

/** Follows the modules as Node.js loads them. */
export class BuiltinLoads {
  #seen = 0;

  /** The names of those loaded since the last call, internal ones too. Undefined if Node.js does not tell. */
  takeNew(): readonly string[] | undefined {
    const list = loadList();
    if (list === undefined) return undefined;
    if (list.length === this.#seen) return NONE;
    const entries = list.slice(this.#seen);
    this.#seen = list.length;
    return entries.filter((entry) => entry.startsWith(PREFIX)).map((entry) => entry.slice(PREFIX.length));
  }
}
