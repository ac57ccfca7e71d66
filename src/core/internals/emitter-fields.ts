/** The fields in which an `EventEmitter` keeps its own state, as opposed to those of a subclass. */
import { EventEmitter } from 'node:events';
import { probe } from './probe.js';

export interface EmitterFields {
  /** The key of the table of listeners. */
  readonly listeners: string;
  /** Settings under symbols, which cannot be sent. A copy works without them. */
  readonly settings: readonly PropertyKey[];
}

function find(): EmitterFields | undefined {
  const listener = (): void => {};
  const emitter = new EventEmitter().on('probe', listener) as EventEmitter & { _events?: { probe?: unknown } };
  if (emitter._events?.probe !== listener) return undefined;
  return { listeners: '_events', settings: Object.getOwnPropertySymbols(emitter) };
}

export const emitterFields: () => EmitterFields | undefined = probe({
  name: 'EventEmitter._events',
  find,
  loss: 'A captured instance of a subclass of EventEmitter is refused. Say how it crosses with sendable()',
});
