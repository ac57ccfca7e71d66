/** Writes the items of arrays, Maps and Sets without making a list of them. They may change while they are written. */
import { Refusal } from '../common/refusal.js';
import { isIndex } from './own-fields.js';
import type { Sink } from './sink.js';
import { Tag } from './wire.js';

const PROBES = 64;
const GOLDEN_RATIO = 0.618033988749895;

/** Whether so few places are filled that it is cheaper to list them than to try each. It decides only the cost. */
function isSparse(array: unknown[], length: number): boolean {
  if (length <= PROBES) return false;
  let filled = 0;
  for (let i = 1; i <= PROBES; i++) if (Math.floor(((i * GOLDEN_RATIO) % 1) * length) in array) filled++;
  return filled < 2;
}

/** Makes a function that gives the first filled place after a hole, or `length`. Ask it in rising order. */
function holeSkipper(array: unknown[], length: number): (hole: number) => number {
  if (!isSparse(array, length)) {
    return (hole) => {
      let next = hole + 1;
      while (next < length && !(next in array)) next++;
      return next;
    };
  }
  const filled = Object.keys(array).filter(isIndex);
  let at = 0;
  return (hole) => {
    while (at < filled.length && Number(filled[at]) <= hole) at++;
    return Math.min(length, Number(filled[at] ?? length));
  };
}

/** Writes a length, and then items and runs of holes, each run with the place where it ends. Returns whether it had holes. */
export function writeItems(sink: Sink, array: unknown[]): boolean {
  const { length } = array;
  let skip: ((hole: number) => number) | undefined;
  let i = 0;
  sink.word(length);
  try {
    while (i < length) {
      const item = array[i];
      if (item !== undefined || i in array) {
        sink.value(item);
        i++;
        continue;
      }
      skip ??= holeSkipper(array, length);
      i = skip(i);
      sink.tag(Tag.Hole);
      sink.word(i);
    }
  } catch (error) {
    throw Refusal.under(`[${i}]`, error);
  }
  return skip !== undefined;
}

/** Writes a count, and then the keys and values of a Map, or the values of a Set. */
export function writeEntries(sink: Sink, collection: object, type: MapConstructor | SetConstructor): void {
  const size = Reflect.get(type.prototype, 'size', collection) as number;
  const entries = Reflect.apply(type.prototype.entries, collection, []) as Iterable<unknown[]>;
  const countAt = sink.length;
  let count = 0;
  let list = 'values';
  sink.word(0);
  try {
    for (const entry of entries) {
      // One that grows with each entry that is written would have no end.
      if (count === size) break;
      if (type === Map) {
        list = 'keys';
        sink.value(entry[0]);
        list = 'values';
      }
      sink.value(entry[1]);
      count++;
    }
  } catch (error) {
    throw Refusal.under(`.${list}()[${count}]`, error);
  }
  sink.words[countAt] = count;
}
