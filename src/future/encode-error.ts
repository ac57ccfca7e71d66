/** Preparing an error to leave the thread that threw it. */
import { encodeNow } from '../send/message.js';
import { explainFrozenWrite } from '../send/codec/read-only.js';

/** An `Error` can always be sent. Anything else that was thrown may not, and the `SendError` then takes its place. */
export function encodeError(error: unknown): number {
  explainFrozenWrite(error);
  try {
    return encodeNow(error, 'what was thrown');
  } catch (refusal) {
    return encodeNow(refusal, 'error');
  }
}
