/**
 * All threads share `process.env.TZ`, but Node.js tells V8 of a new zone only in the thread that assigns it. So a
 * sender announces a change, and workers follow it.
 */
import { TIME_ZONE_CHECK_MS } from '../base/budgets.js';
import { now } from '../base/deadline.js';
import { mem } from '../memory/memory.js';
import { Process } from './words.js';

/** Each place kept its own solar time then, so the local time of this instant differs between nearly all zones. */
const OLD_INSTANT = new Date(Date.UTC(1800, 0, 1));

let announcedZone = process.env.TZ;
let lastLocalTime = 0;
let nextCheck = 0;
let followedZone = announcedZone;
let followedChanges = 0;

/** Call it for each send. To read the variable takes a process-wide lock, so quick sends ask a date first. */
export function announceTimeZone(): void {
  const localTime = 3600 * OLD_INSTANT.getHours() + 60 * OLD_INSTANT.getMinutes() + OLD_INSTANT.getSeconds();
  const time = now();
  if (localTime === lastLocalTime && time < nextCheck) return;
  lastLocalTime = localTime;
  nextCheck = time + TIME_ZONE_CHECK_MS;
  const zone = process.env.TZ;
  if (zone === announcedZone) return;
  announcedZone = zone;
  Atomics.add(mem, Process.TimeZoneChanges, 1);
}

/** Makes this thread's dates follow the zone that another thread has set. */
export function followTimeZone(): void {
  // The message that this thread is about to read was published after the count, so a plain read will do.
  const changes = mem[Process.TimeZoneChanges];
  if (changes === followedChanges) return;
  followedChanges = changes;
  const zone = process.env.TZ;
  if (zone === followedZone) return;
  followedZone = zone;
  if (zone === undefined) delete process.env.TZ;
  else process.env.TZ = zone;
}
