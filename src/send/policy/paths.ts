/** The paths by which the error for a field that was left behind names it. The encoder keeps none. */
import { types } from 'node:util';
import type { Sink } from '../codec/sink.js';
import { stepTo } from '../common/refusal.js';
import { guideOf, isLenient } from './ways.js';

const MAX_SEARCHED = 100_000;

/** Writes a value whose path is known. The paths of the objects inside it are searched for from there. */
export function writeAt(sink: Sink, path: string, value: unknown): void {
  if (!isLenient(sink)) return sink.value(value);
  const guide = guideOf(sink);
  const outer = guide.origin;
  guide.origin = { path, value };
  try {
    sink.value(value);
  } finally {
    guide.origin = outer;
  }
}

function partsOf(holder: object): [step: string, part: unknown][] {
  if (holder instanceof Map || holder instanceof Set) {
    return [...holder.values()].map((item, i) => [`.values()[${i}]`, item]);
  }
  if (Array.isArray(holder)) return Object.entries(holder).map(([index, item]) => [`[${index}]`, item]);
  if (Object.getPrototypeOf(holder) !== Object.prototype) return [];
  return Object.entries(Object.getOwnPropertyDescriptors(holder)).map(([key, { value }]) => [stepTo(key), value]);
}

function pathsInside(root: unknown, rootPath: string): Map<unknown, string> {
  const paths = new Map([[root, rootPath]]);
  for (const [value, path] of paths) {
    if (paths.size > MAX_SEARCHED) break;
    if (Object(value) !== value || types.isProxy(value)) continue;
    for (const [step, part] of partsOf(value as object)) {
      if (Object(part) === part && !paths.has(part)) paths.set(part, path + step);
    }
  }
  return paths;
}

/** The path of an object that is being written. */
export function pathOf(sink: Sink, object: object): string {
  const { origin } = guideOf(sink);
  if (object === origin.value) return origin.path;
  origin.paths ??= pathsInside(origin.value, origin.path);
  return origin.paths.get(object) ?? `${origin.path}…`;
}
