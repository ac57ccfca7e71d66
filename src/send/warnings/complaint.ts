/** The text of `TREADLE_SLOW`: what makes a send slow, and the remedy. */
import { types } from 'node:util';
import { planFor } from '../closure/plan.js';
import { constantPart } from '../common/constants.js';
import { hasInspector } from '../program/engine/inspector.js';
import { Callee, isCopied } from './callee.js';
import { placeOfCaller } from './place.js';

const MOST_WEIGHT = 10_000;

/** Roughly how many values a copy has, up to a bound. */
function weightOf(root: unknown): number {
  let weight = 0;
  const seen = new Set([root]);
  for (const value of seen) {
    if (typeof value === 'string') weight += value.length / 16;
    if (weight > MOST_WEIGHT || !isCopied(value) || constantPart(value)) continue;
    const isBytes = ArrayBuffer.isView(value) || types.isArrayBuffer(value);
    const isList = Array.isArray(value) || types.isMap(value) || types.isSet(value);
    const size = isBytes
      ? value.byteLength / 16
      : Array.isArray(value)
        ? value.length
        : isList
          ? Number(value.size)
          : 0;
    if ((weight += size) > MOST_WEIGHT || isBytes) continue;
    const fields = isList ? [] : Object.values(Object.getOwnPropertyDescriptors(value));
    for (const part of isList ? value.values() : fields.map((field): unknown => field.value)) seen.add(part);
    weight += fields.length;
  }
  return weight;
}

/** The place, and on a second line the message. */
export function complaintAbout(fn: Function, args: readonly unknown[], isLarge: boolean): string {
  const plan = planFor(fn);
  const callee = hasInspector() && plan.how === 'value' ? Callee.of(fn, { isImported: false }) : undefined;
  const parts = [
    ...args.map((value, i) => ({ name: `args[${i}]`, value })),
    ...(callee?.subjects ?? []).map(({ name, value }) => ({ name: `the captured variable \`${name}\``, value })),
    ...(plan.how === 'bound' ? [{ name: 'what it is bound to', value: plan.parts }] : []),
  ].map(({ name, value }) => ({ name, weight: weightOf(value) }));
  const [heaviest] = parts.sort((a, b) => b.weight - a.weight);
  const advice =
    heaviest && (isLarge || (heaviest.weight > 100 && !callee?.subjects.length))
      ? `Most of it goes to copying ${heaviest.name}. Wrap data that does not change in constant(), keep numbers in a ` +
        'sharedArray(), move a buffer with transfer(), or send the work at once with map().'
      : callee?.subjects.length
        ? 'Most of it goes to reading the closure anew for each send. Make the function once and pass what varies as ' +
          'arguments, or send the work at once with map().'
        : 'Each call has too little work. Send the work at once with map().';
  const name = fn.name ? `\`${fn.name}\`` : 'this function';
  return `${placeOfCaller()}\nSending ${name} has taken over a second in all, and longer than running it. ${advice}`;
}
