/** This thread's table of the contexts that `propagate` carries into the work that it starts. */

/** One storage or carrier. */
export interface Propagated {
  /** The same in all threads. */
  readonly key: string;
  readonly carrier: object;
}

/** Those for which this thread has called `propagate`, by key. */
export const ownCarriers: Map<string, Propagated & { users: number }> = new Map();
/** Those that have come with work, by the address of their registration. */
export const inheritedCarriers: Map<number, Propagated & { readonly holding: number }> = new Map();

export function allCarriers(): object[] {
  return [...ownCarriers.values(), ...inheritedCarriers.values()].map(({ carrier }) => carrier);
}
