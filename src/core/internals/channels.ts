/** Publishing on a diagnostics channel, without the uncaught exception that Node.js makes of a subscriber's error. */
import { channel, type Channel, type ChannelListener } from 'node:diagnostics_channel';
import { probe } from './probe.js';

type ListSubscribers = (of: Channel) => ChannelListener[];

function find(): ListSubscribers | undefined {
  const list: ListSubscribers = (of) => [...((of as { _subscribers?: ChannelListener[] })._subscribers ?? [])];
  const [sample, listener] = [channel(Symbol('probe')), (): void => {}];
  sample.subscribe(listener);
  const isListed = list(sample)[0] === listener;
  sample.unsubscribe(listener);
  return isListed ? list : undefined;
}

const subscribers = probe({ name: 'Channel._subscribers', find });

/** Where the subscribers cannot be listed, `onError` is not called, and the error is uncaught. */
export function publishCatching(to: Channel, message: unknown, onError: (error: unknown) => void): void {
  const list = subscribers();
  if (!list) return to.publish(message);
  for (const subscriber of list(to)) {
    try {
      subscriber(message, to.name);
    } catch (error) {
      onError(error);
    }
  }
}
