/**
 * A queue, a `Shared` or a `SharedMap` keeps its contents in the heap, which no garbage collector sees. So it counts
 * its handles in all threads, and whoever drops the last one frees the contents.
 */
import { release } from '../core/memory/heap.js';
import { isSupervised } from '../core/memory/holdings.js';
import { keepFor, Tie } from '../core/memory/ties.js';
import { ticketFor } from '../send/ports/vault.js';
import { Fifo } from './fifo.js';
import { MapStore } from './map-store.js';
import { Ranked } from './ranked.js';
import type { Store } from './store.js';

export const enum Contents {
  Fifo,
  Lifo,
  Priority,
  Value,
  Map,
}

const enum ContainerWord {
  Handles = 0,
  Contents = 1,
}

/** Where the container's own words begin: a message, or a store. */
export const BODY = 16;

export function setContents(words: Int32Array, contents: Contents): void {
  words[ContainerWord.Contents] = contents;
}

export function storeIn(words: Int32Array): Store {
  const contents: Contents = words[ContainerWord.Contents];
  if (contents === Contents.Fifo) return new Fifo(words, BODY);
  return new Ranked(words, BODY, contents === Contents.Lifo);
}

export function addHandle(words: Int32Array): void {
  Atomics.add(words, ContainerWord.Handles, 1);
}

/**
 * Counts `owner` as a handle for as long as it lives. A worker may be killed, and the supervisor can reach only a
 * buffer that is in the vault. So a worker keeps the buffer there, and the vault's handle stands for its own.
 */
export function trackHandle(owner: object, words: Int32Array): void {
  if (isSupervised) {
    const ticket = ticketFor(words.buffer as SharedArrayBuffer, owner, () => addHandle(words));
    keepFor(owner, ticket);
  } else {
    addHandle(words);
    new Tie(owner, () => dropHandle(words));
  }
}

export function dropHandle(words: Int32Array): void {
  if (Atomics.sub(words, ContainerWord.Handles, 1) !== 1) return;
  if (words[ContainerWord.Contents] === Contents.Value) release(words[BODY]);
  else if (words[ContainerWord.Contents] === Contents.Map) new MapStore(words, BODY).dispose();
  else storeIn(words).dispose();
}
