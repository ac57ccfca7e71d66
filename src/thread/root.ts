/** The record of the thread that loaded the library first. */
import { readlinkSync } from 'node:fs';
import { isMainThread, threadId } from 'node:worker_threads';
import { ROOT_SLOT } from '../core/memory/memory.js';
import { me, slotAt } from '../core/memory/thread-table.js';
import { backdateStart, beginRecord, Kind, recordFrom, Summary } from './record.js';

let nativeId: number | undefined;

function readNativeId(): number {
  try {
    return Number(readlinkSync('/proc/thread-self').split('/').pop());
  } catch {
    return -1;
  }
}

/** The system's id of this thread, or -1 where the system does not tell. */
export function ownNativeId(): number {
  nativeId ??= readNativeId();
  return nativeId;
}

/** The first thread's record. It is made before any other thread exists, and is never freed. */
export function rootRecord(): number {
  const slot = slotAt(ROOT_SLOT);
  if (slot.record === 0) slot.record = createRootRecord();
  return slot.record;
}

function createRootRecord(): number {
  const summary = new Summary(isMainThread ? 'MainThread' : `Worker-${threadId}`);
  summary.isDaemon = !isMainThread;
  summary.nativeId = ownNativeId();
  const record = recordFrom(isMainThread ? Kind.Main : Kind.Foreign, summary);
  beginRecord(record, me.ident, ROOT_SLOT);
  if (isMainThread) backdateStart(record, process.uptime() * 1000);
  return record;
}
