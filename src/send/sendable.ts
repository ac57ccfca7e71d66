/**
 * `sendable`, and how its hooks reach a thread that makes an instance before it has received one. A class that travels
 * by value carries them. Those of a class that threads import go on a shared list, which a thread reads only when it
 * sends an instance of a class of that name, so that no thread loads a module for nothing.
 */
import { isMainThread } from 'node:worker_threads';
import { wrongType } from '../core/base/checks.js';
import { ThreadError } from '../core/base/errors.js';
import { allocate } from '../core/memory/heap.js';
import { blocksFrom, pushBlock } from '../core/memory/linked-stack.js';
import { Global, mem } from '../core/memory/memory.js';
import { intern, loadText } from '../core/memory/text.js';
import { planFor } from './closure/plan.js';
import { classOf } from './codec/kinds.js';
import { Refusal } from './common/refusal.js';
import { exchange, type Hook, type Hooks, setHooks } from './common/sendables.js';
import { encode, open, Readers } from './message.js';
import { isOwn, knownAddress } from './program/modules/references.js';

/** How `sendable` takes an instance apart and puts it together again. */
export interface SendableHooks<Instance, Data> {
  /** Runs in the sender, perhaps more than once, and gives anything that can be sent. */
  encode(instance: Instance): Data;
  /** Runs in the receiver, on a copy of what `encode` gave. */
  decode(data: Data): Instance;
}

/** An entry of the shared list, which only grows, at its head. */
const enum Entry {
  Next = 2,
  Message = 3,
  Name = 4,
  /** Equal for the entries that each worker's copy of one module would make. */
  Key = 5,
  Size = 6,
}

let newestSeen = 0;
/** The messages that this thread has not opened, oldest first, by the name of their class. */
const unopened = new Map<string, number[]>();

function publish({ type, encode: encodeHook, decode }: Hooks): void {
  const plan = planFor(type);
  if (plan.how !== 'reference') return;
  const key = intern(`${plan.address}\n${encodeHook}\n${decode}`);
  if (blocksFrom(Atomics.load(mem, Global.Sendables), Entry.Next).some((entry) => mem[entry + Entry.Key] === key))
    return;
  const message = encode([type, encodeHook, decode], 'hooks', Readers.Many);
  const entry = allocate(Entry.Size, 0);
  mem[entry + Entry.Message] = message;
  mem[entry + Entry.Name] = intern(String(type.name));
  mem[entry + Entry.Key] = key;
  pushBlock(Global.Sendables, entry, Entry.Next);
}

/** Publishes this thread's new hooks. That waits for a send, since a file that calls `sendable` may not have exported the class yet. */
function publishAll(): void {
  for (const hooks of exchange.unpublished.splice(0)) {
    try {
      publish(hooks);
    } catch (error) {
      // A thread that imports the class may register its own. If not, the send of an instance says what is wrong.
      if (!(error instanceof Refusal || error instanceof ThreadError)) throw error;
    }
  }
}

/** Takes over the hooks that other threads have published for the classes with the name of this one. */
function catchUp(prototype: object): void {
  if (mem[Global.Sendables] === 0) return;
  const head = Atomics.load(mem, Global.Sendables);
  for (const entry of blocksFrom(head, Entry.Next, newestSeen)) {
    const name = loadText(mem[entry + Entry.Name]);
    unopened.set(name, [...(unopened.get(name) ?? []), mem[entry + Entry.Message]]);
  }
  newestSeen = head;
  const name = unopened.size === 0 ? undefined : classOf(prototype)?.name;
  const messages = name === undefined ? undefined : unopened.get(name);
  if (messages === undefined) return;
  for (const message of messages) {
    const [type, encode, decode] = open(message, Readers.Many).value() as [Function, Hook, Hook];
    setHooks({ type, encode, decode, isOwn: false });
  }
  unopened.delete(name!);
}

Object.assign(exchange, { publish: publishAll, catchUp });

function hookOf(type: Function, hooks: object, name: 'encode' | 'decode'): Hook {
  const hook: unknown = Reflect.get(hooks, name);
  if (typeof hook !== 'function') throw wrongType(name, 'a function', hook);
  return Object.getOwnPropertyDescriptor(type, hook.name)?.value === hook ? hook.name : (hook as Hook);
}

/**
 * Says how the instances of a class cross, in both directions and in every thread. It is for `#private` fields and
 * native handles. A subclass needs a call of its own.
 * @example sendable(Money, { encode: (money) => money.cents, decode: (cents) => new Money(cents) })
 */
export function sendable<Instance extends object, Data>(
  Class: Function & { readonly prototype: Instance },
  hooks: SendableHooks<NoInfer<Instance>, Data>,
): void {
  const prototype: unknown = typeof Class === 'function' ? Class.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) throw wrongType('Class', 'a class', Class);
  if (Object(hooks) !== hooks) throw wrongType('hooks', 'an object with encode and decode', hooks);
  if (prototype === Object.prototype || prototype === Array.prototype || isOwn(Class)) {
    throw new RangeError(`How ${Class.name} crosses cannot be changed. Call sendable() for a class of your own`);
  }
  const own = {
    type: Class,
    encode: hookOf(Class, hooks, 'encode'),
    decode: hookOf(Class, hooks, 'decode'),
    isOwn: true,
  };
  setHooks(own);
  exchange.unpublished.push(own);
  // Another thread may send an instance as soon as it hears from this one, and that need not be by a message.
  if (knownAddress(Class) !== undefined) publishAll();
  else if (!isMainThread) queueMicrotask(publishAll);
}
