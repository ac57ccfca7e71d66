/** One listener on each signal, however many waits and tasks it serves: Node.js warns of more than ten. */

interface Subscription {
  readonly reactions: Set<() => void>;
  readonly listener: () => void;
}

const subscriptions = new WeakMap<AbortSignal, Subscription>();

function subscribeTo(signal: AbortSignal): Subscription {
  const reactions = new Set<() => void>();
  const listener = (): void => reactions.forEach((react) => react());
  const subscription = { reactions, listener };
  subscriptions.set(signal, subscription);
  signal.addEventListener('abort', listener);
  return subscription;
}

/** Calls `react` when the signal aborts. Returns what unsubscribes it. The last to leave takes the listener away. */
export function onAbort(signal: AbortSignal, react: () => void): () => void {
  const { reactions, listener } = subscriptions.get(signal) ?? subscribeTo(signal);
  reactions.add(react);
  return () => {
    if (!reactions.delete(react) || reactions.size > 0) return;
    subscriptions.delete(signal);
    signal.removeEventListener('abort', listener);
  };
}
