/** Writes and reads the objects of Node.js and of the language that have state which no field shows. */
import { Refusal } from '../common/refusal.js';
import { ticketFor } from '../ports/vault.js';
import { makeEqual, recipeFor } from './equal-values.js';
import { watchBytes } from './read-only.js';
import type { Sink } from './sink.js';
import { numberedAhead, type Source } from './source.js';
import { Tag } from './wire.js';

export type Resizable = ArrayBufferLike & { resizable?: boolean; growable?: boolean; maxByteLength?: number };

/** It takes the place of a shared buffer in the vault, which asks of one only its size. */
interface Cloned {
  readonly value: object;
  readonly byteLength: number;
}

const clones = new WeakMap<object, Cloned>();

export function writeEqual(sink: Sink, value: object, name: string): void {
  sink.tag(Tag.Equal);
  sink.string(name);
  sink.uncaptured(recipeFor(name)!.parts(value as never));
}

export function readEqual(source: Source): object {
  return numberedAhead(source, () => {
    const name = source.string();
    return makeEqual(name, source.uncaptured(), source.variable);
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

/** Writes an object that only a port can clone. It goes through the vault, as a shared buffer does. */
export function writeClone(sink: Sink, value: object, name: string): void {
  const cloned = clones.get(value) ?? clonedOf(value, name);
  clones.set(value, cloned);
  sink.tag(Tag.Clone);
  sink.word(sink.addTicket(ticketFor(cloned as unknown as SharedArrayBuffer)));
}

export function readClone(source: Source): object {
  const cloned = source.shared![source.word()].buffer as unknown as Cloned;
  clones.set(cloned.value, cloned);
  source.objects.push(cloned.value);
  return cloned.value;
}

export function writeResizable(sink: Sink, buffer: Resizable, bytes: Uint8Array): void {
  sink.tag(Tag.Resizable);
  sink.double(buffer.maxByteLength!);
  sink.bytes(bytes);
}

export function readResizable(source: Source): ArrayBuffer {
  const maxByteLength = source.double();
  const bytes = source.bytes();
  const copy = new Uint8Array(Reflect.construct(ArrayBuffer, [bytes.length, { maxByteLength }]) as ArrayBuffer);
  copy.set(bytes);
  if (source.variable !== undefined) watchBytes(copy, source.variable);
  source.objects.push(copy.buffer);
  return copy.buffer;
}
