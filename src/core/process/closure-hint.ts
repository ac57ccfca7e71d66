/** A hint for idle workers: some thread is reading a closure through the inspector, so a task is about to come. */
import { mem } from '../memory/memory.js';
import { Process } from './words.js';

export function beginReadingClosure(): void {
  mem[Process.IsReadingClosure] = 1;
}

export function endReadingClosure(): void {
  mem[Process.IsReadingClosure] = 0;
}

export function isClosureBeingRead(): boolean {
  return mem[Process.IsReadingClosure] !== 0;
}
