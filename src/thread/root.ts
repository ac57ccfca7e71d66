/** The record of the thread that loaded the library first. */
import { readlinkSync } from 'node:fs';
import { isMainThread, threadId } from 'node:worker_threads';
import { mem, ROOT_SLOT } from '../core/memory/memory.js';
import { me, Slot, slotBase } from '../core/memory/thread-table.js';
import { beginRecord, createRecord, Field, Kind, setTime, timeOf } from './record.js';

let nativeId: number | undefined;

/** -1 where the system does not tell. */
export function ownNativeId(): number {
  try {
    return (nativeId ??= Number(readlinkSync('/proc/thread-self').split('/').pop()));
  } catch {
    return (nativeId = -1);
  }
}

/** It is made before any other thread exists, and is never freed. */
export function rootRecord(): number {
  const at = slotBase(ROOT_SLOT) + Slot.Record;
  if (mem[at] !== 0) return mem[at];
  const record = isMainThread
    ? createRecord(Kind.Main, 'MainThread', false)
    : createRecord(Kind.Foreign, `Worker-${threadId}`, true);
  mem[record + Field.NativeId] = ownNativeId();
  beginRecord(record, me.ident, ROOT_SLOT);
  const age = isMainThread ? process.uptime() * 1000 : 0;
  for (const field of [Field.StartClock, Field.StartDate]) setTime(record, field, timeOf(record, field) - age);
  return (mem[at] = record);
}
