/**
 * A message is a counted heap block:
 *
 *   holds     tickets for shared buffers, then for moved things and for a parcel, then other blocks, and
 *             last the attachment, if it has one: a message that can be read by itself
 *   counts    of shared tickets (with three flags), and of imports
 *   imports   the references to modules, of which some need an `import()`
 *   data      unless it is large: then it goes by a port as a parcel, whose memory the system gets back
 */
import { types } from 'node:util';
import type { TransferListItem } from 'node:worker_threads';
import { SendError } from '../core/base/errors.js';
import { allocate, Block, bytesInUse, holdCount, release } from '../core/memory/heap.js';
import { mem, memBytes } from '../core/memory/memory.js';
import { announceTimeZone } from '../core/process/time-zone.js';
import { beginCall, calledCode, checkCall, dropCall, endTiming, Purpose, startTiming, timed } from './warnings/hook.js';
import { publishEnvironment, watchEnvironment } from './closure/environment.js';
import { type OwnImports, withOwnImports } from './closure/own-imports.js';
import { Decoder } from './codec/decoder.js';
import { Encoder } from './codec/encoder.js';
import { policy } from './policy/policy.js';
import { tryPostMoved, receiveMoved } from './ports/direct-ports.js';
import { importAhead, needsImport } from './program/modules/load.js';
import { isStackOverflow, Refusal, RESULT } from './common/refusal.js';
import { exchange } from './common/sendables.js';
import { directPortOf, newTicket } from './ports/ticket.js';
import { depositMoved, type Known, withdraw } from './ports/vault.js';
import { NoRoom } from './codec/numbers.js';
import { MAX_MESSAGE_BYTES, TooLarge, TooMany } from './codec/wire.js';

const HAS_MOVED = 1;
const HAS_PARCEL = 2;
const HAS_ATTACHMENT = 4;
const FLAG_BITS = 3;
/** The heap never shrinks, so once it is full, smaller messages become parcels too. */
const PARCEL_WORDS = 2 ** 18 - 256;
const PARCEL_WORDS_IN_FULL_HEAP = 1024;
const FULL_HEAP_BYTES = 16 * 2 ** 20;

const IN_PARTS = 'Send it in parts, or keep its numbers in typed arrays';

const spare: Encoder[] = [];
/** Messages whose buffers have not been moved yet. */
const unsealed = new Map<number, { ticket: number; moved: TransferListItem[] }>();

export const enum Readers {
  One,
  /** Buffers are copied even if they are marked to move. */
  Many,
}

const enum Urgency {
  Ordinary,
  /** A result. Its reader waits for it, and should not then wait for the supervisor too. */
  Awaited,
}

/** Starts a message. Follow with `put` for each value, then `finish`. */
export function begin(readers: Readers): Encoder {
  if (exchange.unpublished.length > 0) exchange.publish();
  const encoder = spare.pop() ?? new Encoder(policy);
  encoder.mayMove = readers === Readers.One;
  return encoder;
}

function abandon(encoder: Encoder): void {
  dropCall();
  encoder.abandon();
  spare.push(encoder);
}

/** What starts the path in a `SendError`: a name, a function, an argument's index, or the complement of an item's. */
type Root = string | Function | number;

function labelOf(root: Root): string {
  if (typeof root === 'number') return root < 0 ? `items[${~root}]` : `args[${root}]`;
  return typeof root === 'function' ? root.name || 'the function' : root;
}

/** Adds a value. A `SendError` ends the message. */
export function put(encoder: Encoder, value: unknown, root: Root): void {
  try {
    encoder.root(value);
  } catch (error) {
    throw refuse(encoder, error, root);
  }
}

/** Ends the message, and returns the error for the sender. */
function refuse(encoder: Encoder, error: unknown, root: Root): unknown {
  abandon(encoder);
  const label = labelOf(root);
  if (error instanceof TooLarge) {
    const problem = `it is larger than ${MAX_MESSAGE_BYTES / 2 ** 30} GiB`;
    return new Refusal(problem, 'Send it in parts, or use transfer() or sharedArray()').toError(label);
  }
  if (error instanceof TooMany) {
    return new Refusal('it has more than 16 million objects', IN_PARTS).toError(label);
  }
  if (error instanceof NoRoom) {
    const problem = "this thread's heap has no room for the table of its objects";
    return new Refusal(problem, `${IN_PARTS}, or raise the heap's limit`).toError(label);
  }
  if (isStackOverflow(error)) {
    return new Refusal("it is nested too deeply for this thread's stack", 'Flatten it into an array').toError(label);
  }
  return error instanceof Refusal ? error.toError(label) : error;
}

/** Adds a function to call, and its arguments. */
export function putCall(encoder: Encoder, fn: Function, args: readonly unknown[]): void {
  announceTimeZone();
  const began = startTiming();
  beginCall(Purpose.Call);
  put(encoder, fn, fn);
  putArguments(encoder, args);
  const isFirst = check(encoder, fn, args);
  encoder.word(began === 0 ? 0 : endTiming(began, calledCode(), fn, args, encoder.length, isFirst));
}

/** Adds a function whose arguments travel apart, or a class of thread. */
export function putCallee(encoder: Encoder, fn: Function, root: Root = fn): void {
  announceTimeZone();
  beginCall(Purpose.Callee);
  put(encoder, fn, root);
  check(encoder, fn, []);
}

/** Adds an actor's class or factory, and its arguments. The object may keep and change those, so no check looks at them. */
export function putActor(encoder: Encoder, target: Function, args: readonly unknown[]): void {
  announceTimeZone();
  beginCall(Purpose.Actor);
  put(encoder, target, target);
  putArguments(encoder, args);
  check(encoder, target, []);
}

/** Lets the warnings look at a call, and has workers repeat the set-up that it may need. Returns whether it held new code. */
function check(encoder: Encoder, fn: Function, args: readonly unknown[]): boolean {
  try {
    const isFirst = checkCall(fn, args);
    if (isFirst) watchEnvironment();
    publishEnvironment();
    return isFirst;
  } catch (error) {
    abandon(encoder);
    throw error;
  }
}

function putArguments(encoder: Encoder, args: readonly unknown[]): void {
  encoder.word(args.length);
  for (let i = 0; i < args.length; i++) put(encoder, args[i], i);
}

/** The message of a call that sets workers up. */
export function encodeSetUp(fn: Function, args: readonly unknown[], imports: OwnImports): number {
  const encoder = begin(Readers.Many);
  beginCall(Purpose.SetUp);
  withOwnImports(imports, () => put(encoder, fn, fn));
  putArguments(encoder, args);
  check(encoder, fn, args);
  return finish(encoder);
}

export function readArguments(decoder: Decoder): unknown[] {
  const args: unknown[] = [];
  for (let left = decoder.word(); left > 0; left--) args.push(decoder.value());
  // The closures that come through an argument, as through a queue, are not the run's own.
  if (decoder.objects.length > 1) decoder.announce();
  return args;
}

/** Reads the end of what `putCall` wrote, and returns the function to call. */
export function readTiming<F extends Function>(decoder: Decoder, fn: F): F {
  const account = decoder.word();
  return account === 0 ? fn : (timed(fn, account) as Function as F);
}

/** How many bytes of a result may stay in the heap. A block may be twice the size of its data. */
function roomForResult(): number {
  return (FULL_HEAP_BYTES - bytesInUse()) / 2;
}

function needsParcel(length: number, urgency: Urgency): boolean {
  if (length <= PARCEL_WORDS_IN_FULL_HEAP) return false;
  if (length <= PARCEL_WORDS) return bytesInUse() > FULL_HEAP_BYTES;
  return urgency === Urgency.Ordinary || length * 4 > roomForResult();
}

/**
 * Stores the message. Nothing is moved until `seal`, so one that is then not delivered costs the sender nothing.
 * @param reader The slot of the only thread that may open it, if that is known.
 */
export function finish(encoder: Encoder, urgency: Urgency = Urgency.Ordinary, reader?: number): number {
  try {
    encoder.closeWindow();
  } catch (error) {
    throw refuse(encoder, error, 'the message');
  }
  const { tickets, blocks, imports, length } = encoder;
  const shared = tickets.length;
  const isParcel = needsParcel(length, urgency);
  let message: number;
  try {
    if (encoder.moved.length > 0) tickets.push(newTicket());
    if (isParcel) tickets.push(newTicket());
    const holds = tickets.length + blocks.length;
    message = allocate(Block.Holds + holds + 2 + imports.length + (isParcel ? 0 : length), holds);
  } catch (error) {
    abandon(encoder);
    throw error;
  }
  let at = message + Block.Holds;
  for (let i = 0; i < tickets.length; i++) mem[at++] = tickets[i];
  for (let i = 0; i < blocks.length; i++) mem[at++] = blocks[i];
  mem[at++] = (shared << FLAG_BITS) | (encoder.moved.length > 0 ? HAS_MOVED : 0) | (isParcel ? HAS_PARCEL : 0);
  mem[at++] = imports.length;
  for (let i = 0; i < imports.length; i++) mem[at++] = imports[i];
  const { words } = encoder;
  if (isParcel) {
    const isSnug = words.length > 2 ** 16 && length > words.length * 0.9;
    move(tickets.at(-1)!, [(isSnug ? words : words.slice(0, length)).buffer as ArrayBuffer], reader);
  } else encoder.copyTo(mem, memBytes, at);
  if (encoder.moved.length > 0) unsealed.set(message, { ticket: tickets[shared], moved: [...encoder.moved] });
  encoder.reset();
  spare.push(encoder);
  return message;
}

/** As `finish`, and attaches the message that `attach` makes. The modules of both are loaded together. */
export function finishWith(encoder: Encoder, attach: () => number): number {
  let attachment: number;
  try {
    attachment = attach();
  } catch (error) {
    throw refuse(encoder, error, 'the message');
  }
  encoder.blocks.push(attachment);
  for (const address of importsOf(attachment)) encoder.addImport(address);
  const message = finish(encoder);
  mem[message + Block.Holds + holdCount(message)] |= HAS_ATTACHMENT;
  return message;
}

/** The message that `finishWith` has attached, or 0. */
export function attachmentOf(message: number): number {
  const counts = message + Block.Holds + holdCount(message);
  return mem[counts] & HAS_ATTACHMENT ? mem[counts - 1] : 0;
}

function move(ticket: number, moved: TransferListItem[], reader: number | undefined): void {
  // Only the vault closes a port that nobody reads.
  const isPosted = reader !== undefined && moved.every(types.isArrayBuffer) && tryPostMoved(ticket, moved, reader);
  if (!isPosted) depositMoved(ticket, moved);
}

export function hasMoves(message: number): boolean {
  return unsealed.size !== 0 && unsealed.has(message);
}

/**
 * Moves the message's buffers. Call it just before another thread can read the message.
 * @param reader The slot of the only thread that may open it, if that is known.
 */
export function seal(message: number, reader?: number): number {
  if (!hasMoves(message)) return message;
  const { ticket, moved } = unsealed.get(message)!;
  try {
    move(ticket, moved, reader);
  } catch (cause) {
    throw new SendError(`Cannot move what transfer() marked: ${(cause as Error).message}. Send a copy instead`, {
      cause,
    });
  }
  unsealed.delete(message);
  return message;
}

/** Frees a message that was never delivered. */
export function discard(message: number): void {
  unsealed.delete(message);
  release(message);
}

export function encode(value: unknown, label: Root, readers: Readers = Readers.One): number {
  const encoder = begin(readers);
  put(encoder, value, label);
  return finish(encoder);
}

/** A message of one value that is ready to be seen. */
export function encodeNow(value: unknown, label: Root): number {
  return sealOrDiscard(encode(value, label));
}

/**
 * The same, for what a thread or task returns.
 * @param reader The slot of the only thread that may open it, if that is known.
 */
export function encodeResult(value: unknown, reader?: number): number {
  const encoder = begin(Readers.One);
  if (reader === undefined) encoder.inlineBytes = roomForResult();
  put(encoder, value, RESULT);
  return sealOrDiscard(finish(encoder, Urgency.Awaited, reader), reader);
}

/**
 * A value as words that need no block of the heap, and so can lie anywhere. It must hold nothing shared.
 * @param root Called only for an error.
 */
export function encodeToWords(value: unknown, root: () => string): Int32Array {
  const encoder = begin(Readers.Many);
  try {
    encoder.root(value);
    encoder.closeWindow();
    if (encoder.tickets.length > 0 || encoder.blocks.length > 0)
      throw new Refusal('it is or holds a shared object or a constant, and only data can be stored', 'Keep that apart');
  } catch (error) {
    throw refuse(encoder, error, root());
  }
  const words = encoder.words.slice(0, encoder.length);
  encoder.reset();
  spare.push(encoder);
  return words;
}

/** Reads what `encodeToWords` gave, from word `at` of the memory that both views show. */
export function decodeWords(words: Int32Array, bytes: Buffer, at: number): unknown {
  return new Decoder(policy, words, bytes, at).value();
}

function sealOrDiscard(message: number, reader?: number): number {
  try {
    return seal(message, reader);
  } catch (error) {
    discard(message);
    throw error;
  }
}

function importsAt(message: number): number {
  return message + Block.Holds + holdCount(message) + 1;
}

export function importsOf(message: number): number[] {
  const at = importsAt(message);
  const addresses: number[] = [];
  for (let i = 1; i <= mem[at]; i++) addresses.push(mem[at + i]);
  return addresses;
}

/** Whether reading the message would load a module. */
export function needsModules(message: number): boolean {
  const at = importsAt(message);
  for (let i = mem[at]; i > 0; i--) if (needsImport(mem[at + i])) return true;
  return false;
}

/** Loads the message's modules as `import` would, for a caller that can wait. Undefined if there is no need. */
export function importsFor(message: number): Promise<void> | undefined {
  if (!needsModules(message)) return undefined;
  const missing = importsOf(message).filter(needsImport);
  return missing.reduce((last, next) => last.then(() => importAhead(next)), Promise.resolve());
}

/** Opens a message, to read its values in order. The caller must keep its reference until it has read them. */
export function open(message: number, readers: Readers = Readers.One): Decoder {
  const decoder = decoderFor(message, readers);
  if (mem[importsAt(message)] > 0) decoder.references = importsOf(message);
  return decoder;
}

function decoderFor(message: number, readers: Readers): Decoder {
  const at = message + Block.Holds + holdCount(message);
  const counts = mem[at];
  const start = at + 2 + mem[at + 1];
  if ((counts & ~HAS_ATTACHMENT) === 0) return new Decoder(policy, mem, memBytes, start);
  const tickets: number[] = [];
  const total = (counts >> FLAG_BITS) + (counts & HAS_MOVED) + (counts & HAS_PARCEL ? 1 : 0);
  for (let i = 0; i < total; i++) tickets.push(mem[message + Block.Holds + i]);
  const isPosted = (ticket: number): boolean => directPortOf(ticket) !== 0;
  const deposited = tickets.filter((ticket) => !isPosted(ticket));
  const kept = withdraw(deposited, { keep: readers === Readers.Many }).reverse();
  const contents = tickets.map((ticket) => (isPosted(ticket) ? receiveMoved(ticket) : kept.pop()));
  const parcel = counts & HAS_PARCEL ? (contents.pop() as ArrayBuffer[])[0] : undefined;
  const decoder = parcel
    ? new Decoder(policy, new Int32Array(parcel), Buffer.from(parcel), 0)
    : new Decoder(policy, mem, memBytes, start);
  if (counts & HAS_MOVED) decoder.moved = contents.pop() as TransferListItem[];
  decoder.shared = contents as Known[];
  return decoder;
}

/** Reads a message of one value, and drops the caller's reference to it. */
export function consume(message: number, readers: Readers = Readers.One): unknown {
  try {
    return open(message, readers).value();
  } finally {
    release(message);
  }
}
