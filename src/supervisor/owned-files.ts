/**
 * Descriptors that belong to an object in a worker, such as a file stream. Nobody can close them once the worker has
 * gone, so the supervisor does. Every other descriptor stays open, since another thread may have its number.
 */
import { closeSync, fstatSync } from 'node:fs';
import { provide } from './server.js';

export type FileService = {
  ownFile(slot: number, fd: number, identity: string): void;
  /** Sent before the descriptor is closed. */
  disownFile(slot: number, fd: number): void;
};

/** For each slot, its descriptors and their identities. */
const owned = new Map<number, Map<number, string>>();

/** Tells a descriptor from a later one with its number. */
export function identityOf(fd: number): string | undefined {
  try {
    const { dev, ino } = fstatSync(fd, { bigint: true });
    return `${dev} ${ino}`;
  } catch {
    return undefined;
  }
}

/** Closes them. Call it when all that the slot's worker had sent is served. */
export function closeOwnedFiles(slot: number): void {
  for (const [fd, identity] of owned.get(slot) ?? []) {
    try {
      if (identityOf(fd) === identity) closeSync(fd);
    } catch {
      // It is closed even so.
    }
  }
  owned.delete(slot);
}

export function serveOwnedFiles(): void {
  provide<FileService>({
    ownFile(slot, fd, identity) {
      if (!owned.has(slot)) owned.set(slot, new Map());
      owned.get(slot)!.set(fd, identity);
    },
    disownFile(slot, fd) {
      owned.get(slot)?.delete(fd);
    },
  });
}
