/** `TREADLE_INDEX`: a function that is written for `Array#map`, and reads the index that a pool's `map` does not give. */
import { isFunction, warn } from '../toolkit.js';
import { Callee } from './callee.js';

export function checkIndex(fn: Function): void {
  const callee = Callee.of(fn, { isImported: false, args: [undefined, 0] });
  const second = callee && isFunction(callee.tree.root) ? callee.tree.root.params[1] : undefined;
  if (second?.type !== 'Identifier') return;
  // A function with a name may have other callers, which give it options.
  if (fn.name !== '' && !/^(i|idx|index)$/.test(second.name)) return;
  const [use] = callee!.subjects.find(({ kind, name }) => kind === 'argument' && name === second.name)?.uses ?? [];
  if (!use) return;
  warn(
    'TREADLE_INDEX',
    callee!.placeOf(use.whole),
    `\`${second.name}\` is undefined here, since map() gives its function only the item. For an index, write ` +
      `map(([${second.name}, item]) => …, items.entries()).`,
  );
}
