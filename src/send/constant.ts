/**
 * `constant`: a message that is encoded once, and of which each thread keeps one decoded copy.
 *
 * A thread that sends a constant has a lease on it, a block that holds the message and a ticket. The thread's copy
 * and each message on its way hold the lease. When they are all gone, the vault frees the ticket, and that tells the
 * receivers to keep their copies no longer than their own code does.
 *
 * A receiver heeds only the lease of a thread that is fewer hops from the constant's maker. Otherwise two threads
 * that sent it to each other would keep it for ever.
 */
import { types } from 'node:util';
import type { DeepReadonly } from '../core/base/deep-readonly.js';
import { collectSoon } from '../core/memory/collection.js';
import { allocate, Block, release, retain } from '../core/memory/heap.js';
import { mem } from '../core/memory/memory.js';
import { keepers } from '../core/memory/pressure.js';
import { keepFor } from '../core/memory/ties.js';
import { isShared } from './closure/captures.js';
import { CONSTANT_VALUE, noteCapture, unfrozenCount } from './codec/read-only.js';
import { capturesOfRun } from './codec/received.js';
import { codeBeingRead, CONSTANT_CODEC, type ConstantPart, constantPart, markConstant } from './common/constants.js';
import { registerHandle } from './common/registry.js';
import { ConstantBytes } from './constant-bytes.js';
import { begin, finish, importsOf, open, put, Readers } from './message.js';
import { isExported } from './program/modules/exported-objects.js';
import { knownAddress } from './program/modules/references.js';
import { expiryOf, newTicket, serialOf } from './ports/ticket.js';
import { depositMoved } from './ports/vault.js';

const enum Lease {
  Message = Block.Holds,
  Ticket,
  Hops,
  Bytes,
  Words,
}

const ROOT = -1;
/** The fields of a constant with no more than these, and its lists of at least that length, are constants too. */
const FEW_FIELDS = 64;
const LONG = 1024;
/** Dropped copies of this many bytes in all are worth a collection. */
const WORTH_COLLECTING = 2 ** 20;

/** Both are by the address of the message, which a copy keeps from being used again. */
const copies = new Map<number, WeakRef<Copy>>();
const kept = new Map<number, { copy: Copy; ticket: number; serial: number }>();
const forgetter = new FinalizationRegistry<number>((message) => copies.get(message)?.deref() ?? copies.delete(message));
let droppedBytes = 0;
let sweepAt = FEW_FIELDS;

class Part implements ConstantPart {
  readonly copy: Copy;
  /** Its number among the objects of the message, or `ROOT`. */
  readonly index: number;

  constructor(copy: Copy, index: number) {
    this.copy = copy;
    this.index = index;
  }

  get imports(): readonly number[] {
    return this.copy.imports;
  }
}

/** A thread's own copy. Each of its parts keeps it alive. */
class Copy {
  readonly root: unknown;
  readonly objects: readonly unknown[];
  readonly imports: readonly number[];
  readonly hops: number;
  readonly bytes: number;
  /** Only a receiver's copy is watched. */
  readonly binary: ConstantBytes | undefined;
  readonly #message: number;
  #lease = 0;

  constructor(message: number, hops: number, bytes: number) {
    const decoder = open(message, Readers.Many);
    const unfrozen = unfrozenCount();
    this.root = decoder.capturedValue(CONSTANT_VALUE);
    this.objects = decoder.objects;
    this.imports = importsOf(message);
    this.hops = hops;
    this.bytes = bytes;
    this.#message = message;
    if (hops > 0 && unfrozenCount() !== unfrozen) this.binary = ConstantBytes.among(this.objects, () => this.#forget());
    keepFor(this, retain(message));
    copies.set(message, new WeakRef(this));
    forgetter.register(this, message);
    this.#markParts();
  }

  /** Makes the next message that holds the constant decode it anew. */
  #forget(): void {
    if (copies.get(this.#message)?.deref() !== this) return;
    copies.delete(this.#message);
    kept.delete(this.#message);
  }

  #markParts(): void {
    if (isOwnCopy(this.root)) markConstant(this.root, new Part(this, ROOT));
    const fields = fieldsOf(this.root);
    this.objects.forEach((object, index) => {
      if (typeof object !== 'object' || !(fields.has(object) || isLong(object!)) || !isOwnCopy(object)) return;
      markConstant(object, new Part(this, index));
    });
  }

  /** A reference to this thread's lease. */
  lease(): number {
    if (this.#lease === 0) this.#lease = this.#newLease();
    return retain(this.#lease);
  }

  #newLease(): number {
    const lease = allocate(Lease.Words, 2);
    mem.set([retain(this.#message), 0, this.hops, this.bytes], lease + Lease.Message);
    try {
      mem[lease + Lease.Ticket] = newTicket();
      depositMoved(mem[lease + Lease.Ticket], []);
    } catch (error) {
      release(lease);
      throw error;
    }
    keepFor(this, lease);
    return lease;
  }
}

/** Whether reading the message made it. Shared objects, modules and other constants were there before. */
function isOwnCopy(value: unknown): value is object {
  if (Object(value) !== value || types.isProxy(value)) return false;
  const object = value as object;
  return (
    !isExported(object) && !isShared(object) && knownAddress(object) === undefined && constantPart(object) === undefined
  );
}

function fieldsOf(root: unknown): Set<unknown> {
  if (Object(root) !== root || types.isProxy(root) || Array.isArray(root) || ArrayBuffer.isView(root)) return new Set();
  const keys = Object.keys(root as object);
  return new Set(
    keys.length > FEW_FIELDS ? [] : keys.map((key): unknown => Object.getOwnPropertyDescriptor(root, key)!.value),
  );
}

function isLong(object: object): boolean {
  if (Array.isArray(object)) return object.length >= LONG;
  if (ArrayBuffer.isView(object)) return object.byteLength >= LONG;
  return (object instanceof Map || object instanceof Set) && object.size >= LONG;
}

function dropIfEnded(message: number): void {
  const entry = kept.get(message);
  if (entry === undefined || serialOf(entry.ticket) === entry.serial) return;
  kept.delete(message);
  droppedBytes += entry.copy.bytes;
}

/** Drops the copies whose leases have ended, for a thread whose event loop never turns and so does not hear of it. */
function sweep(): void {
  for (const message of kept.keys()) dropIfEnded(message);
}

keepers.push({
  loosen: sweep,
  sweep: () => copies.forEach((copy, message) => copy.deref() ?? copies.delete(message)),
});

function leaseEnded(message: number): void {
  dropIfEnded(message);
  if (droppedBytes < WORTH_COLLECTING) return;
  droppedBytes = 0;
  collectSoon();
}

/** Keeps the copy until the lease ends. The message that is being read holds the lease until the wait has begun. */
function keepDuring(lease: number, copy: Copy): void {
  const message = mem[lease + Lease.Message];
  const ticket = mem[lease + Lease.Ticket];
  kept.set(message, { copy, ticket, serial: serialOf(ticket) });
  void expiryOf(ticket).then(leaseEnded.bind(undefined, message));
}

function receive(index: number, lease: number): unknown {
  const message = mem[lease + Lease.Message];
  const hops = mem[lease + Lease.Hops];
  const code = codeBeingRead();
  let copy = kept.get(message)?.copy ?? copies.get(message)?.deref();
  if (copy === undefined) {
    // Large copies go at once. Small ones wait until the sweep is paid for.
    if (mem[lease + Lease.Bytes] >= WORTH_COLLECTING || kept.size >= sweepAt) {
      sweep();
      sweepAt = FEW_FIELDS + 2 * kept.size;
    }
    copy = new Copy(message, hops + 1, mem[lease + Lease.Bytes]);
  }
  dropIfEnded(message);
  if (hops < copy.hops && !kept.has(message)) keepDuring(lease, copy);
  const value = index === ROOT ? copy.root : copy.objects[index];
  noteCapture(CONSTANT_VALUE, value);
  if (copy.binary) {
    copy.binary.noteUse(code);
    capturesOfRun()?.watch(copy.binary);
  }
  return value;
}

registerHandle<Part>({
  name: CONSTANT_CODEC,
  matches: (value) => value instanceof Part,
  pack: ({ copy, index }) => ({ data: index, block: copy.lease() }),
  unpack: (index, lease) => receive(index as number, lease) as Part,
});

/**
 * A read-only copy of `value` that is encoded once, and decoded at most once in each worker, however often it is
 * captured, passed or queued. Workers drop theirs after the sender has dropped it.
 * @example const rows = constant(await loadRows()); pool.submit((id) => rows[id].price, 7)
 */
export function constant<T>(value: T): DeepReadonly<T> {
  if (Object(value) !== value || constantPart(value as object)) return value as DeepReadonly<T>;
  const encoder = begin(Readers.Many);
  put(encoder, value, 'value');
  const bytes = encoder.length * 4;
  const message = finish(encoder);
  try {
    return new Copy(message, 0, bytes).root as DeepReadonly<T>;
  } finally {
    release(message);
  }
}
