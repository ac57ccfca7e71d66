/**
 * A queue, a `Shared` or a `SharedMap` keeps its contents in the heap, which no garbage collector sees. So it counts its handles in
 * all threads, and whoever drops the last one frees the contents.
 */
import { release } from '../core/memory/heap.js';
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

export const enum ContainerWord {
  Handles = 0,
  Contents = 1,
  /** A message, or the start of a store. */
  Body = 16,
}

const handles = new Set<Int32Array>();
const collector = new FinalizationRegistry<Int32Array>((words) => handles.delete(words) && dropHandle(words));

export function storeIn(words: Int32Array): Store {
  const contents: Contents = words[ContainerWord.Contents];
  if (contents === Contents.Fifo) return new Fifo(words, ContainerWord.Body);
  return new Ranked(words, ContainerWord.Body, contents === Contents.Lifo);
}

export function addHandle(words: Int32Array): void {
  Atomics.add(words, ContainerWord.Handles, 1);
}

/** Counts `owner` as a handle for as long as it lives. */
export function trackHandle(owner: object, words: Int32Array): void {
  addHandle(words);
  handles.add(words);
  collector.register(owner, words);
}

export function dropHandle(words: Int32Array): void {
  if (Atomics.sub(words, ContainerWord.Handles, 1) !== 1) return;
  if (words[ContainerWord.Contents] === Contents.Value) release(words[ContainerWord.Body]);
  else if (words[ContainerWord.Contents] === Contents.Map) new MapStore(words, ContainerWord.Body).dispose();
  else storeIn(words).dispose();
}

/** For a worker that is about to exit, and so will run no finalizers. */
export function dropAllHandles(): void {
  for (const words of handles) dropHandle(words);
  handles.clear();
}
