/** Node.js gives each of its classes that a port can clone or move a method, under a symbol that it does not export. */
import { types } from 'node:util';
import { probe } from './probe.js';

function hasMethod(prototype: object | null, kind: 'clone' | 'transfer'): boolean {
  const description = `messaging_${kind}_symbol`;
  for (let link = prototype; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    if (link === Object.prototype || types.isProxy(link)) return false;
    if (Object.getOwnPropertySymbols(link).some((symbol) => symbol.description === description)) return true;
  }
  return false;
}

const methods = probe({
  name: 'messaging_clone_symbol or messaging_transfer_symbol',
  find: () => (hasMethod(Blob.prototype, 'clone') && hasMethod(AbortSignal.prototype, 'transfer')) || undefined,
  loss: 'A Blob, a FileHandle, a web stream and the like are refused. Send their data, and make them in the thread',
});

export function hasMessagingMethod(value: object, kind: 'clone' | 'transfer'): boolean {
  return hasMethod(Object.getPrototypeOf(value) as object | null, kind);
}

/** Warns if this Node.js has no such methods. Looking loads two of its modules, so call it only before a refusal. */
export function checkMessagingMethods(): void {
  methods();
}
