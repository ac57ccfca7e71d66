/** Whether a view follows the length of its buffer. Only V8's serializer tells, in the last bit of what it writes. */
import { probe } from './probe.js';

type Resizable = ArrayBufferLike & { resizable?: boolean; growable?: boolean };

function serializedFlag(view: ArrayBufferView): boolean {
  const { Serializer } = process.getBuiltinModule('node:v8');
  const serializer = Object.assign(new Serializer(), { _getSharedArrayBufferId: () => 0 });
  const buffer = view.buffer as Resizable;
  // This keeps the bytes out of what is written.
  if (buffer.resizable) serializer.transferArrayBuffer(0, buffer as ArrayBuffer);
  serializer.writeValue(view);
  return (serializer.releaseBuffer().at(-1)! & 1) === 1;
}

function tellsViewsApart(type: ArrayBufferConstructor | SharedArrayBufferConstructor): boolean {
  const buffer = Reflect.construct(type, [1, { maxByteLength: 2 }]) as ArrayBuffer;
  return serializedFlag(new Uint8Array(buffer)) && !serializedFlag(new Uint8Array(buffer, 0, 1));
}

const flagReader = probe({
  name: 'v8.Serializer._getSharedArrayBufferId',
  find: () => (tellsViewsApart(ArrayBuffer) && tellsViewsApart(SharedArrayBuffer) ? serializedFlag : undefined),
  loss: 'A view of a buffer that can grow arrives with a fixed length. Send the buffer, and make the view in the thread',
});

export function tracksLength(view: ArrayBufferView): boolean {
  const buffer = view.buffer as Resizable;
  if (!buffer.resizable && !buffer.growable) return false;
  try {
    return flagReader()?.(view) ?? false;
  } catch {
    // The buffer has shrunk from under it.
    return false;
  }
}
