/** Preparing an error to leave the thread that threw it. */
import { encodeNow } from '../send/message.js';
import { explainFrozenWrite } from '../send/codec/frozen-write.js';
import { explainMissingGlobal } from '../send/program/modules/expectations.js';

/**
 * A message of what was thrown. An `Error` can always be sent; for anything else that cannot, it is the `SendError`.
 */
export function encodeError(error: unknown): number {
  explainFrozenWrite(error);
  explainMissingGlobal(error);
  try {
    return encodeNow(error, 'what was thrown');
  } catch (refusal) {
    return encodeNow(refusal, 'error');
  }
}
