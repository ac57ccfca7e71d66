/** The text of `TREADLE_SLOW`: what makes a send slow, and the remedy. */
import { types } from 'node:util';
import { constantPart, hasInspector, planFor } from '../toolkit.js';
import { Callee, isCopied } from './callee.js';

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
    if (isBytes) weight += value.byteLength / 16;
    else if (isList) weight += Array.isArray(value) ? value.length : Number(value.size);
    if (weight > MOST_WEIGHT || isBytes) continue;
    const fields = isList ? [] : Object.values(Object.getOwnPropertyDescriptors(value));
    for (const part of isList ? value.values() : fields.map((field): unknown => field.value)) seen.add(part);
    weight += fields.length;
  }
  return weight;
}

export function complaintAbout(fn: Function, args: readonly unknown[], isLarge: boolean): string {
  const plan = planFor(fn);
  const callee = hasInspector() && plan.how === 'value' ? Callee.of(fn, { isImported: false }) : undefined;
  const parts = [
    ...args.map((value, i) => ({ name: `args[${i}]`, value })),
    ...(callee?.subjects ?? []).map(({ name, value }) => ({ name: `the captured variable \`${name}\``, value })),
    ...(plan.how === 'bound' ? [{ name: 'what it is bound to', value: plan.parts }] : []),
  ].map(({ name, value }) => ({ name, weight: weightOf(value) }));
  const [heaviest] = parts.sort((a, b) => b.weight - a.weight);
  const captures = !!callee?.subjects.length;
  let advice = 'Each call has too little work. Send the work at once with map().';
  if (heaviest && (isLarge || (heaviest.weight > 100 && !captures))) {
    advice =
      `Most of it goes to copying ${heaviest.name}. Wrap data that does not change in constant(), keep numbers in a ` +
      'sharedArray(), move a buffer with transfer(), or send the work at once with map().';
  } else if (captures) {
    advice =
      'Most of it goes to reading the closure anew for each send. Make the function once and pass what varies as ' +
      'arguments, or send the work at once with map().';
  }
  const name = fn.name ? `\`${fn.name}\`` : 'this function';
  return `Sending ${name} has taken over a second in all, and longer than running it. ${advice}`;
}
