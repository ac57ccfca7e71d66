/** Writes and reads the objects of Node.js and of the language that have state which no field shows. */
import { watchBytes } from '../closure/read-only.js';
import { Refusal } from '../common/refusal.js';
import { ticketFor } from '../ports/vault.js';
import { makeEqual, recipeFor } from './equal-values.js';
import type { Sink } from './sink.js';
import { numberedAhead, type Source } from './source.js';
import { Extra, Tag } from './wire.js';

export type Resizable = ArrayBufferLike & { resizable?: boolean; growable?: boolean; maxByteLength?: number };

/** It takes the place of a shared buffer in the vault, which asks of one only its size. */
interface Cloned {
  readonly value: object;
  readonly byteLength: number;
}

const clones = new WeakMap<object, Cloned>();

export function writeEqual(sink: Sink, value: object, name: string): void {
  sink.tag(Tag.Extra, Extra.Equal);
  sink.string(name);
  sink.uncaptured(recipeFor(name)!.parts(value as never));
}

export function readEqual(source: Source): object {
  return numberedAhead(source, () => {
    const name = source.string();
    return makeEqual(
      name,
      source.captured(undefined, () => source.value()),
      source.variable,
    );
  });
}

function clonedOf(value: object, name: string): Cloned {
  try {
    structuredClone(value);
  } catch (error) {
    const remedy =
      value instanceof Blob ? 'Send await blob.arrayBuffer()' : 'Make it with `shared: true`, or send its buffer';
    throw new Refusal(`it is a ${name} that Node.js cannot clone (${(error as Error).message})`, remedy);
  }
  return { value, byteLength: value instanceof Blob ? value.size : 0 };
}

/** Only a port can clone it, so it goes the way of a shared buffer. */
export function writeClone(sink: Sink, value: object, name: string): void {
  const cloned = clones.get(value) ?? clones.set(value, clonedOf(value, name)).get(value)!;
  sink.tag(Tag.Extra, Extra.Clone);
  sink.word(sink.tickets.push(ticketFor(cloned as unknown as SharedArrayBuffer)) - 1);
}

export function readClone(source: Source): object {
  const cloned = source.shared![source.word()].buffer as unknown as Cloned;
  clones.set(cloned.value, cloned);
  source.objects.push(cloned.value);
  return cloned.value;
}

export function writeResizable(sink: Sink, buffer: Resizable, bytes: Uint8Array): void {
  sink.tag(Tag.Extra, Extra.Resizable);
  sink.double(buffer.maxByteLength!);
  sink.bytes(bytes);
}

export function readResizable(source: Source): ArrayBuffer {
  const [maxByteLength, bytes] = [source.double(), source.bytes()];
  const copy = new Uint8Array(Reflect.construct(ArrayBuffer, [bytes.length, { maxByteLength }]) as ArrayBuffer);
  copy.set(bytes);
  if (source.variable !== undefined) watchBytes(copy, source.variable);
  source.objects.push(copy.buffer);
  return copy.buffer;
}

/** Whether a view grows with its buffer. Only V8's serializer tells, in the lowest bit of the last thing that it writes. */
export function tracksLength(view: ArrayBufferView): boolean {
  const buffer = view.buffer as Resizable;
  if (!buffer.resizable && !buffer.growable) return false;
  const { Serializer } = process.getBuiltinModule('node:v8');
  const serializer = Object.assign(new Serializer(), { _getSharedArrayBufferId: () => 0 });
  if (buffer.resizable) serializer.transferArrayBuffer(0, buffer as ArrayBuffer);
  try {
    serializer.writeValue(view);
  } catch {
    // The buffer has shrunk from under it.
    return false;
  }
  return (serializer.releaseBuffer().at(-1)! & 1) === 1;
}
