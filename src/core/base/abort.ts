/** One listener on each signal, however many waits and tasks it serves: Node.js warns of more than ten. */

interface Audience {
  readonly reactions: Set<() => void>;
  readonly listener: () => void;
}

const audiences = new WeakMap<AbortSignal, Audience>();

function audienceOf(signal: AbortSignal): Audience {
  const reactions = new Set<() => void>();
  const listener = (): void => reactions.forEach((react) => react());
  const audience = { reactions, listener };
  audiences.set(signal, audience);
  signal.addEventListener('abort', listener);
  return audience;
}

/** Calls `react` when the signal aborts. Returns the undoing, and the last undoing leaves the signal as it was. */
export function onAbort(signal: AbortSignal, react: () => void): () => void {
  const { reactions, listener } = audiences.get(signal) ?? audienceOf(signal);
  reactions.add(react);
  return () => {
    if (!reactions.delete(react) || reactions.size > 0) return;
    audiences.delete(signal);
    signal.removeEventListener('abort', listener);
  };
}
