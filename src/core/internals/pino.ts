/** Finds pino's destinations (each a `SonicBoom`), and reads how far they have got. */
import { EventEmitter } from 'node:events';
import { afterFirstSet } from './patch.js';

export interface Destination extends EventEmitter {
  readonly fd: number;
  /** Its path, if it opened the descriptor itself. */
  readonly file: string | null;
  readonly destroyed: boolean;
  flushSync(): void;
}

type DestinationFields = Destination & { _writing?: boolean; _len?: number };

/** Tells of each destination in the middle of its constructor, which sets a field that no other emitter has. */
export function watchDestinations(listener: (destination: Destination) => void): void {
  afterFirstSet(EventEmitter.prototype, '_asyncDrainScheduled', listener);
}

export function isWriting(destination: Destination): boolean {
  return (destination as DestinationFields)._writing === true;
}

/** `Infinity` if it does not tell, so that it is flushed anyway. */
export function unwrittenBytes(destination: Destination): number {
  return (destination as DestinationFields)._len ?? Infinity;
}
