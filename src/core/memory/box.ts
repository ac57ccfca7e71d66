/** Two words of the heap that hold a number, or the address of a block inside the pattern of a NaN. */
import { endianness } from 'node:os';
import { mem, mem64 } from './memory.js';

const HIGH = endianness() === 'LE' ? 1 : 0;
const LOW = 1 - HIGH;
const MARK = 0x7ff7abcd;

/** Whether the value can lie in a box by itself, with no message. */
export function fitsInBox(value: unknown): value is number {
  return typeof value === 'number' && !Number.isNaN(value);
}

/** Stores `block`, or `number` if `block` is 0. `at` must be even. */
export function fillBox(at: number, block: number, number: number): void {
  if (block === 0) mem64[at >> 1] = number;
  else {
    mem[at + LOW] = block;
    mem[at + HIGH] = MARK;
  }
}

/** The block in the box, or 0 if the box holds a number. */
export function blockIn(at: number): number {
  return mem[at + HIGH] === MARK ? mem[at + LOW] : 0;
}

export function numberIn(at: number): number {
  return mem64[at >> 1];
}
