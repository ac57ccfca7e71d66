/** The advice that goes with a refusal, which depends on what was refused and on who wrote it. */
import { types } from 'node:util';
import { chainOf, classOf } from '../codec/kinds.js';
import { ownValue } from '../common/frozen.js';
import { CAPTURE_IT, EXPORT_IT, MAKE_IT_THERE, OR_MAKE_IT_THERE, OR_SENDABLE, Refusal } from '../common/refusal.js';
import { hasInspector } from '../program/engine/inspector.js';
import { exportOf } from '../program/modules/export-index.js';
import { sortOf } from '../program/modules/references.js';
import { authorOf, authorOfFunction } from './authors.js';

const USE_MEMBERS = 'Read only its data in the function, as in `req.body`, or copy what you need into constants first';

const SEND_ITEMS = 'Send its items in an array, as in [...items]';

const USE_OPTION =
  'Use an Event, or cancelSignal() inside the thread, which follows the signal in pool.submit({ target, signal })';

const REMEDIES: Record<string, string> = {
  Promise: 'Await it first, and send its value',
  AsyncGenerator: 'Put its items on a Queue, or give it to pool.map()',
  Future: 'Send its result, or a Queue or an Event to wait on',
  AbortSignal: USE_OPTION,
  AbortController: USE_OPTION,
  AsyncLocalStorage: 'Call propagate() with it, or pass what its getStore() gives as an argument',
  IncomingMessage: USE_MEMBERS,
  ServerResponse: 'Return the result from the thread, and respond with it here',
  EventEmitter: 'Return a result or put it on a Queue, and emit the event in this thread',
  WeakMap: `Use a Map${OR_MAKE_IT_THERE}`,
  WeakSet: `Use a Set${OR_MAKE_IT_THERE}`,
};

/** What the instances with this prototype are called, if it says. */
export function nameOf(link: object): string | undefined {
  const read = (key: PropertyKey): unknown => Object.getOwnPropertyDescriptor(link, key)?.value;
  const [type, tag] = [read('constructor'), read(Symbol.toStringTag)];
  const name = typeof type === 'function' && typeof type.name === 'string' ? type.name : '';
  const isPreferred = typeof tag === 'string' && (!name || tag.endsWith(`.${name}`) || name === `_${tag}`);
  return (isPreferred ? tag : name) || undefined;
}

/** The refusal of an instance whose prototypes lead to `link`, which belongs to the platform or to the library. */
export function refuseInstance(prototype: object, link: object): Refusal {
  const names = chainOf(prototype).flatMap((other) => nameOf(other) ?? []);
  const isIterable = Object.hasOwn(link, 'next') || Object.hasOwn(link, 'containing');
  const base = nameOf(link) ?? (isIterable ? 'a built-in iterable' : 'an unnamed built-in class');
  const name = names[0] === 'Object' ? base : (names[0] ?? base);
  const isExtended = classOf(link) !== undefined && name !== base;
  const author = authorOf(prototype);
  const general = author === 'platform' ? MAKE_IT_THERE : `${EXPORT_IT}. ${OR_SENDABLE}`;
  const known = REMEDIES[name] ?? REMEDIES[base] ?? (isIterable ? SEND_ITEMS : undefined);
  const ofEmitter = author === 'program' ? `${CAPTURE_IT}, or say how it crosses with sendable()` : general;
  const problem = `it is an instance of ${name}${isExtended ? `, which extends ${base}` : ''}, which cannot be copied`;
  const remedy = isExtended && base === 'EventEmitter' ? ofEmitter : (known ?? general);
  // The advice is for the handler, whichever framework has extended or wrapped the request.
  const isOfHandler = /^(IncomingMessage|ServerResponse)$/.test(name);
  return new Refusal(problem, remedy, { author: isOfHandler ? 'program' : undefined });
}

/** The refusal of an instance of `type`, or of a subclass of it. */
export function refusePrivateMembers(prototype: object, type: Function): Refusal {
  const className = classOf(prototype)?.name || 'Class';
  const hooks = `sendable(${className}, { encode, decode })`;
  const remedy =
    Symbol.iterator in prototype
      ? `${SEND_ITEMS}. If the class is yours, you can say how it crosses with ${hooks}`
      : `Say how it crosses with ${hooks}, or use ordinary fields. For a service that keeps state, build it in its own thread with new Actor(${className})`;
  const name = type.name || 'with no name';
  return new Refusal(`its class ${name} has #private members, which cannot be read from outside`, remedy);
}

function authorOfValue(value: object): Refusal['author'] {
  if (types.isProxy(value) || !hasInspector()) return undefined;
  if (typeof value === 'function') return authorOfFunction(value);
  const prototype = Object.getPrototypeOf(value) as object | null;
  const author = prototype && authorOf(prototype);
  return author === 'package' || (author === 'program' && classOf(prototype!)) ? author : undefined;
}

/** Whether it is a framework's request or context, which is made anew for each request and so cannot be exported. */
function wrapsRequest(value: object): boolean {
  return ['raw', 'req'].some((key) => /^(IncomingMessage|Http2ServerRequest)$/.test(sortOf(ownValue(value, key))));
}

const PASSED_EXPORT = `It is an export. ${CAPTURE_IT}, and the thread imports its own`;
const UNIMPORTED_EXPORT =
  "It is an export, but the thread's own would not share its locks, shared objects or listeners. Keep those in an export of their own";

/** Fits a refusal that is on its way out of `value` to who wrote that, and to whether a module exports it. */
export function fitRemedy(given: Refusal, value: object, { isRoot = false, isCaptured = false } = {}): Refusal {
  const refusal = fitToAuthor(given, value, isRoot);
  if (typeof value === 'function' || !refusal.remedy.includes(EXPORT_IT) || !exportOf(value)) return refusal;
  return refusal.advising(isCaptured ? UNIMPORTED_EXPORT : PASSED_EXPORT);
}

/** Advice to change a package's code is of no use to its user. */
function fitToAuthor(refusal: Refusal, value: object, isRoot: boolean): Refusal {
  if (refusal.author !== undefined || refusal.isFinal) return refusal;
  const author = authorOfValue(value);
  if (author !== 'package' || refusal.remedy.includes(EXPORT_IT)) return refusal.advising(refusal.remedy, author);
  if (wrapsRequest(value)) return refusal.advising(USE_MEMBERS, author);
  // A package that sends its own function may well be the reader's.
  const own = isRoot && typeof value === 'function' ? `. If you wrote it: ${refusal.remedy}` : '';
  const hooks = typeof value === 'function' ? '' : `. ${OR_SENDABLE}`;
  return refusal.advising(`A package made it. ${EXPORT_IT}${hooks}${own}`, author);
}
