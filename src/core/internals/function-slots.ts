/** The internal slots that V8's inspector shows for a function: its place, its scopes, and what it is bound to. */
import type { Debugger, Runtime } from 'node:inspector';
import { probe } from './probe.js';

export interface Scope {
  /** V8's word for its kind: `Global`, `Module`, `Block`, `Closure (name)` and so on. */
  readonly description: string;
  readonly object: Record<string, unknown>;
}

export interface Slots {
  /** Absent for a native or bound function. */
  readonly location?: Required<Debugger.Location>;
  /** Innermost first. The values are a snapshot. */
  readonly scopes: Scope[];
  readonly bound?: [target: Function, self: unknown, args: unknown[]];
}

export type ReadSlots = (fn: Function) => Slots;

const BOUND = ['[[TargetFunction]]', '[[BoundThis]]', '[[BoundArgs]]'];

/** @param valueOf Gives the live value that an object of the protocol stands for. */
export function slotsAmong(
  properties: Runtime.InternalPropertyDescriptor[],
  valueOf: (object: Runtime.RemoteObject) => unknown,
): Slots {
  const slot = (name: string): Runtime.RemoteObject | undefined => properties.find((each) => each.name === name)?.value;
  if (slot(BOUND[0])) return { scopes: [], bound: BOUND.map((name) => valueOf(slot(name)!)) as Slots['bound'] };
  const location = slot('[[FunctionLocation]]')?.value as Slots['location'];
  const scopes = slot('[[Scopes]]');
  return location && scopes ? { location, scopes: Array.from(valueOf(scopes) as Scope[]) } : { scopes: [] };
}

/** Returns a function that tells whether `read` finds the variable that a known closure captures. */
export function probeSlots(read: ReadSlots): () => true | undefined {
  return probe({
    name: "the inspector's [[Scopes]] and [[FunctionLocation]]",
    find() {
      const captured = {};
      const { scopes } = read(() => captured);
      return (scopes[0].object.captured === captured && scopes.at(-1)!.description === 'Global') || undefined;
    },
    loss: 'A function that captures variables cannot be sent. Pass them as arguments, or use imported(url, name)',
  });
}
