/** Telling the kinds of change to a module apart: set-up, a counter or a list, and a cache. */
import type { Node } from 'estree';
import {
  ancestorsOf,
  ANY_KEY,
  contains,
  isDiscarded,
  isFunction,
  MUTATOR,
  nodesIn,
  partsOf,
  partsOfBinding,
  SETTER,
  walk,
} from '../toolkit.js';
import { isJsonFile, type Target } from './program-graph.js';
import type { Touch } from './reach.js';

/** A package's `setOutput` or `addDoc` does work. Only one that names a setting configures the package. */
const VERB = /^(set|add|use|define|update|load)[A-Z]/;
const SETTING =
  /Default|Option|Config|Setting|Locale|Lang|Zone|Level|Format|Plugin|Helper|Filter|Method|Global|ErrorMap|Precision|Seed|Keyword|Rule|Extension|Hook|Alias|Backend|Theme|Parser/;

/** The one field of an object that is used, or `ANY_KEY` if that may be any. */
export function fieldUsed({ owner, path, access }: Target & Partial<Touch>): string {
  if (isJsonFile(owner)) return path[0] ?? ANY_KEY;
  const members = typeof owner === 'string' ? undefined : partsOfBinding(owner);
  const isMethod = path.length === 1 && (access?.action ?? 'call') === 'call';
  const isKnown = members && (!isMethod || members.some(([name, code]) => name === path[0] && isFunction(code)));
  return (isKnown ? path[0] : undefined) ?? ANY_KEY;
}

export function overlap(one: Target, other: Target): boolean {
  if (one.owner !== other.owner) return false;
  const fields = [one, other].map(fieldUsed);
  return fields[0] === fields[1] || fields.includes(ANY_KEY);
}

/** All threads share `process.env`. */
function isEnvironment(owner: Target['owner']): boolean {
  if (typeof owner === 'string') return false;
  return owner.value ? owner.file.text.slice(...owner.value.range!) === 'process.env' : owner.name === 'env';
}

export function isChange({ access: { action }, path, owner }: Touch): boolean {
  if (isEnvironment(owner)) return false;
  if (action !== 'call') return action !== 'read';
  // The code of a known method says what it does.
  if (typeof owner !== 'string' && partsOfBinding(owner)?.some(([name]) => name === path[0] && !path[1])) return false;
  return path.length > 0 && (MUTATOR.test(path.at(-1)!) || SETTER.test(path.at(-1)!));
}

export function configuresPackage({ access: { action, whole, chain }, path, file }: Touch): boolean {
  if (action !== 'call' || whole.type !== 'CallExpression') return action !== 'read';
  const name = path.at(-1) ?? '';
  if (!(SETTER.test(name) || /^(seed|changeLanguage)$/.test(name)) || (VERB.test(name) && !SETTING.test(name)))
    return false;
  const parent = file.parents.get(whole);
  const isChained = parent?.type === 'MemberExpression' && SETTER.test(file.text.slice(...parent.property.range!));
  const isBody = isFunction(parent) && parent.body === whole;
  if (!isChained && !isBody && !isDiscarded(whole, file)) return false;
  const [first, second] = whole.arguments;
  if (!first) return /^(init|enable|disable|install|setup)/.test(name) && chain.type === 'MemberExpression';
  // `_.set(object, …)` and `_.extend(object, …)` change their first argument.
  if (second && /^(set|extend|defaults)$/.test(name) && /^(Object|Array|Call)Expression$/.test(first.type))
    return false;
  return !second || !/^(Identifier|MemberExpression|ThisExpression)$/.test(first.type) || !!file.uses.get(first)?.link;
}

/** Whether it adds a listener to an emitter of the program's. */
export function listens({ owner, path, access }: Touch): boolean {
  return typeof owner !== 'string' && access.action === 'call' && /^(on|once|addListener)$/.test(path.at(-1) ?? '');
}

/** The literals and imports that a call is given, or the literals that are assigned. Undefined if a variable has a part. */
function settingOf({ access: { whole }, file }: Touch): string | undefined {
  const given = whole.type === 'CallExpression' ? whole.arguments : 'right' in whole ? [whole.right] : [];
  const parts: unknown[] = [];
  for (const value of given) {
    walk(value, (node) => {
      const parent = file.parents.get(node)!;
      if (node.type === 'Literal') parts.push(String(node.value));
      else if (node.type === 'Identifier' && !('key' in parent && parent.key === node && parent.key !== parent.value))
        parts.push(file.uses.get(node)?.link?.specifier.replace(/^\..*|\.[cm]?js$/, '') || undefined);
    });
  }
  return parts.includes(undefined) ? undefined : parts.sort().join();
}

/** False only if two uses of one setter surely set different things. */
export function maySetSame(one: Touch, other: Touch): boolean {
  const settings = [one, other].map(settingOf);
  return settings[0] === settings[1] || settings.includes(undefined);
}

/** Whether the object whose method is called starts out as an array, a `Set` or a `Map`. */
function isCollection({ owner, path }: Touch): boolean {
  if (typeof owner === 'string') return false;
  if (owner.type) return path.length > 1 && path.at(-1) === 'push';
  let { value } = owner;
  for (const key of path.slice(0, -1)) value = partsOf(value)?.find(([name]) => name === key)?.[1];
  return !!value && /^(\[|new (Array|Set|Map)\b)/.test(owner.file.text.slice(...value.range!));
}

/** Whether the new value follows from the old one: a count, a sum, or one more item. */
export function accumulates(touch: Touch): boolean {
  const { action, whole, chain } = touch.access;
  if (action === 'call' && !isCollection(touch)) return false;
  if (action === 'call' && /^(push|unshift|add|pop|shift)$/.test(touch.path.at(-1)!)) return true;
  if (whole.type === 'UpdateExpression') return true;
  const textOf = (node: Node): string => touch.file.text.slice(...node.range!);
  if (action === 'call' && whole.type === 'CallExpression' && chain.type === 'MemberExpression') {
    const value = touch.path.at(-1) === 'set' ? whole.arguments[1] : undefined;
    return value?.type === 'BinaryExpression' && textOf(value).includes(`${textOf(chain.object as Node)}.get(`);
  }
  if (whole.type !== 'AssignmentExpression') return false;
  if (whole.operator !== '=') return /^[-+*]=$/.test(whole.operator);
  const readsItself =
    nodesIn(whole.right, (node) => node.type === chain.type && textOf(node) === textOf(chain)).length > 0;
  return readsItself && /^(Binary|Array)Expression$/.test(whole.right.type);
}

/** Whether it stores an entry under a key that varies. */
export function fills(touch: Touch): boolean {
  const { access, path } = touch;
  return access.action === 'call'
    ? path.at(-1) === 'set' && isCollection(touch)
    : access.action === 'write' && path.at(-1) === ANY_KEY;
}

/** Whether the function looks at the state first, to see if it has work to do, as a cache does. */
export function isGuarded(change: Touch, neighbours: Touch[]): boolean {
  const changed = new Set(neighbours.filter(isChange).map(({ owner }) => owner));
  return neighbours.some((touch) => {
    if (!changed.has(touch.owner) || touch.access.chain.range![0] >= change.access.chain.range![0]) return false;
    if (isChange(touch)) return false;
    const { chain } = touch.access;
    return ancestorsOf(chain, touch.file).some((outer) => {
      if (outer.type === 'LogicalExpression')
        return contains(outer.left, chain) && contains(outer.right, change.access.chain);
      if (outer.type !== 'VariableDeclarator') return 'test' in outer && contains(outer.test, chain);
      const name = touch.file.text.slice(...outer.id.range!);
      const rest = touch.file.text.slice(outer.range![1], change.access.chain.range![0]);
      return rest.match(/\b(if|while|for)\s*\(.*/g)?.some((test) => test.includes(name)) ?? false;
    });
  });
}
