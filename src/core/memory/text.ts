/** Strings in the shared heap. */
import { allocate, free } from './heap.js';
import { Global, mem, memBytes } from './memory.js';

const enum Text {
  Length = 2,
  Next = 3,
  Chars = 4,
}

const BUCKETS = 4096;

export function storeText(text: string): number {
  const block = allocate(Text.Chars + Math.ceil(text.length / 2), 0);
  mem[block + Text.Length] = text.length;
  memBytes.write(text, (block + Text.Chars) * 4, text.length * 2, 'utf16le');
  return block;
}

export function loadText(block: number): string {
  const start = (block + Text.Chars) * 4;
  return memBytes.toString('utf16le', start, start + mem[block + Text.Length] * 2);
}

/**
 * The one permanent copy of a string: equal strings have equal addresses in every thread.
 * @param mayAdd Asked before a new string is stored. If it says no, the address is 0.
 */
export function intern(text: string, mayAdd?: () => boolean): number {
  let hash = text.length;
  for (let i = 0; i < text.length; i++) hash = (Math.imul(hash, 31) + text.charCodeAt(i)) | 0;
  const bucket = Global.Interned + (hash & (BUCKETS - 1));
  for (;;) {
    const first = Atomics.load(mem, bucket);
    for (let block = first; block !== 0; block = mem[block + Text.Next]) {
      if (mem[block + Text.Length] === text.length && loadText(block) === text) return block;
    }
    if (mayAdd?.() === false) return 0;
    const block = storeText(text);
    mem[block + Text.Next] = first;
    if (Atomics.compareExchange(mem, bucket, first, block) === first) return block;
    free(block);
  }
}
