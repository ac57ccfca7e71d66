/** All threads share `process.env.TZ`, but Node.js tells V8 of a new zone only in the thread that assigns it. */

let zone = process.env.TZ;

/** Makes this thread's dates follow the zone that another thread has set. */
export function followTimeZone(): void {
  const wanted = process.env.TZ;
  if (wanted === zone) return;
  zone = wanted;
  if (wanted === undefined) delete process.env.TZ;
  else process.env.TZ = wanted;
}
