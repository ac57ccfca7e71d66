/**
 * Streams of events in Redis: a queue's own, and those that carry aborts. BullMQ's `QueueEvents` only lends its
 * connection, since its own loop ends for good if the user may not name a client, and parses every submitter's results.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { READ_EVENTS_MS, RECONNECT_AFTER_MS } from '../core/base/budgets.js';
import { Connection, isRefusal, type Reporter } from './connection.js';
import { bullmq } from './peers.js';
import type { Place } from './place.js';

/** The fields of an event, such as `event`, `jobId` and `returnvalue`. */
export type QueueEvent = Record<string, string>;

/** What `XREAD` gives for one stream: its key, and its entries, each with names and values in turn. */
type Reply = [[key: string, entries: [id: string, fields: string[]][]]] | null;

export interface Follower {
  readonly reporter: Reporter;
  /** The id of the last event that is of no interest. */
  readonly after: string;
  /** Gets all the events of one read. */
  onEvents(events: QueueEvent[]): void;
  onReconnect?(): void;
  /** Redis does not let it connect or read. It goes on trying until it is closed. */
  onRefusal(error: Error): void;
}

/** The most aborts that Redis and each machine remember. */
export const MAX_ABORTS = 1000;

/**
 * The two streams on which a queue's aborts are published. They are apart from its own, so that a machine need not
 * read every job's events. The first lies among the queue's keys, for a user who may touch no others. The second is
 * the only one that the first release knows.
 */
export function abortStreamsOf(place: Place): [own: Place, first: Place] {
  const { prefix, queue } = place;
  return [
    { ...place, prefix: `${prefix}:${queue}`, queue: 'aborts' },
    { ...place, queue: `${queue}-aborts` },
  ];
}

export function eventsKeyOf({ prefix, queue }: Place): string {
  return `${prefix}:${queue}:events`;
}

function eventOf(fields: string[]): QueueEvent {
  const event: QueueEvent = {};
  for (let i = 0; i < fields.length; i += 2) event[fields[i]] = fields[i + 1];
  return event;
}

/** Reads the events of a queue on a connection of its own, until that is closed. */
export function follow({ queue, prefix, connection: settings }: Place, follower: Follower): Connection {
  const options = { connection: settings, prefix, autorun: false };
  const connection = new Connection(() => new bullmq.QueueEvents(queue, options), { ...follower, isBorrowed: false });
  const read = async (): Promise<void> => {
    let { after } = follower;
    while (!connection.isClosed) {
      try {
        await connection.ready;
        const reply = (await connection.owner.getBackend().readEvents(after, READ_EVENTS_MS)) as Reply;
        if (!reply || connection.isClosed) continue;
        const [[, entries]] = reply;
        after = entries.at(-1)?.[0] ?? after;
        follower.onEvents(entries.map(([, fields]) => eventOf(fields)));
      } catch (error) {
        if (!connection.isClosed && isRefusal(error as Error)) follower.onRefusal(error as Error);
        await delay(RECONNECT_AFTER_MS, undefined, { ref: false });
      }
    }
  };
  void read();
  return connection;
}
