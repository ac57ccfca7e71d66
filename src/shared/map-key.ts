/** The key of a `SharedMap` as words: its hash, and its copy in the heap. One key at a time is "the packed key". */
import { wrongType } from '../core/base/checks.js';
import { mem } from '../core/memory/memory.js';

/** What a `SharedMap` takes as a key. */
export type SharedMapKey = string | number | bigint | boolean;

/** The low bits of a key's first word. The others are the length of its text, or its truth. */
const enum Kind {
  String,
  BigInt,
  Number,
  Boolean,
  Bits = 2,
  Mask = 3,
}

const SHORT = new Int32Array(256);
const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);
let packed = SHORT;
let length = 0;

/** Makes this the packed key. Keys that a `Map` takes for the same give the same words, and no others do. */
export function packKey(key: unknown): void {
  if (typeof key === 'string') return packText(key, Kind.String);
  packed = SHORT;
  if (typeof key === 'number') {
    // A NaN has many patterns, and zero has two.
    double[0] = key + 0;
    packed[0] = Kind.Number;
    packed[1] = key === key ? halves[0] : -1;
    packed[2] = key === key ? halves[1] : -1;
    length = 3;
  } else if (typeof key === 'boolean') {
    packed[0] = (Number(key) << Kind.Bits) | Kind.Boolean;
    length = 1;
  } else if (typeof key === 'bigint') packText(key.toString(16), Kind.BigInt);
  else throw wrongType('The key of a SharedMap', 'a string, a number, a bigint or a boolean', key);
}

function packText(text: string, kind: Kind): void {
  const pairs = text.length >> 1;
  length = 1 + pairs + (text.length & 1);
  const words = length <= SHORT.length ? SHORT : new Int32Array(length);
  packed = words;
  words[0] = (text.length << Kind.Bits) | kind;
  for (let i = 0; i < pairs; i++) words[1 + i] = text.charCodeAt(2 * i) | (text.charCodeAt(2 * i + 1) << 16);
  if (text.length & 1) words[1 + pairs] = text.charCodeAt(text.length - 1);
}

export function keyWords(): number {
  return length;
}

export function storeKey(at: number): void {
  for (let i = 0; i < length; i++) mem[at + i] = packed[i];
}

/**
 * Whether the packed key lies there. The first word tells the length, so the comparison never runs past a shorter key.
 */
export function isKeyAt(at: number): boolean {
  for (let i = 0; i < length; i++) if (mem[at + i] !== packed[i]) return false;
  return true;
}

export function loadKey(at: number): SharedMapKey {
  const kind: Kind = mem[at] & Kind.Mask;
  const size = mem[at] >>> Kind.Bits;
  if (kind === Kind.Boolean) return size === 1;
  if (kind === Kind.Number) {
    halves[0] = mem[at + 1];
    halves[1] = mem[at + 2];
    return double[0] === double[0] ? double[0] : NaN;
  }
  let text = '';
  for (let from = 0; from < size; from += 4096) {
    const codes: number[] = [];
    for (let i = from; i < size && i < from + 4096; i++) codes.push((mem[at + 1 + (i >> 1)] >>> (16 * i)) & 0xffff);
    text += String.fromCharCode(...codes);
  }
  if (kind === Kind.String) return text;
  return text[0] === '-' ? -BigInt(`0x${text.slice(1)}`) : BigInt(`0x${text}`);
}

/**
 * The hash of the packed key, which is never 0. It has the rounds of HalfSipHash-1-3: a faster mixer such as Murmur
 * has keys that collide whatever the seed.
 */
export function hashKey(seed0: number, seed1: number): number {
  let a = seed0;
  let b = seed1;
  let c = seed0 ^ 0x6c796765;
  let d = seed1 ^ 0x74656462;
  for (let i = 0; i < length + 3; i++) {
    const word = i < length ? packed[i] : 0;
    if (i === length) c ^= 0xff;
    d ^= word;
    a = (a + b) | 0;
    b = rotate(b, 5) ^ a;
    a = rotate(a, 16);
    c = (c + d) | 0;
    d = rotate(d, 8) ^ c;
    a = (a + d) | 0;
    d = rotate(d, 7) ^ a;
    c = (c + b) | 0;
    b = rotate(b, 13) ^ c;
    c = rotate(c, 16);
    a ^= word;
  }
  return b ^ d || 1;
}

function rotate(word: number, by: number): number {
  return (word << by) | (word >>> (32 - by));
}
