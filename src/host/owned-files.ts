/** A worker's side of `supervisor/owned-files.ts`: a file stream that is left open, or killed, leaks no descriptor. */
import { watchFileStreams } from '../core/internals/file-streams.js';
import { mySlot } from '../core/memory/thread-table.js';
import { client } from '../core/process/link.js';
import { type FileService, identityOf } from '../supervisor/owned-files.js';

const supervisor = client<FileService>();
const descriptors = new WeakMap<object, number>();

/** Has the supervisor close the descriptor if this worker exits before `disownFile(owner)`. */
export function ownFile(owner: object, fd: number): void {
  disownFile(owner);
  const identity = identityOf(fd);
  if (identity === undefined) return;
  descriptors.set(owner, fd);
  supervisor.post('ownFile', [mySlot, fd, identity]);
}

export function disownFile(owner: object): void {
  const fd = descriptors.get(owner);
  if (fd === undefined) return;
  descriptors.delete(owner);
  supervisor.post('disownFile', [mySlot, fd]);
}

export function ownStreamFiles(): void {
  watchFileStreams({ own: ownFile, disown: disownFile });
}
