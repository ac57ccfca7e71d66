/** Unpacking gzip block by block with no event loop. Node's public blocking call takes only a whole file at once. */
import type { Gunzip } from 'node:zlib';
import { probe } from './probe.js';

export interface Inflater {
  /** Yields what the block unpacks to. An empty block is the end. Each piece is good only until the next is asked for. */
  write(block: Buffer): Iterable<Buffer>;
  close(): void;
}

type Span = [bytes: Buffer, offset: number, length: number];

interface Engine extends Gunzip {
  _handle: { writeSync(flush: number, ...spans: [...input: Span, ...output: Span]): void };
  /** After a write: the room that is left in the output, and the bytes that are left of the input. */
  _writeState: Uint32Array;
}

const PIECE_BYTES = 2 ** 16;

const zlib = () => process.getBuiltinModule('node:zlib');

function streamingInflater(): Inflater {
  const { createGunzip, constants } = zlib();
  const engine = createGunzip().on('error', () => {}) as Engine;
  const output = Buffer.allocUnsafe(PIECE_BYTES);
  return {
    *write(block) {
      const flush = block.length === 0 ? constants.Z_FINISH : constants.Z_NO_FLUSH;
      let unread = block.length;
      for (let room = 0; room === 0;) {
        engine._handle.writeSync(flush, block, block.length - unread, unread, output, 0, output.length);
        if (engine.errored) throw engine.errored;
        [room, unread] = engine._writeState;
        yield output.subarray(0, output.length - room);
      }
    },
    close: () => engine.destroy(),
  };
}

function wholeInflater(): Inflater {
  const blocks: Buffer[] = [];
  return {
    *write(block) {
      blocks.push(Buffer.from(block));
      if (block.length > 0) return;
      const whole = zlib().gunzipSync(Buffer.concat(blocks));
      for (let at = 0; at < whole.length; at += PIECE_BYTES) yield whole.subarray(at, at + PIECE_BYTES);
    },
    close() {},
  };
}

const streaming = probe({
  name: "zlib's _handle.writeSync",
  find() {
    const inflater = streamingInflater();
    const [piece] = inflater.write(zlib().gzipSync('probe'));
    inflater.close();
    return piece.toString() === 'probe' ? streamingInflater : undefined;
  },
  loss: 'fileLines unpacks a gzip file whole, in memory. Unpack a large one first.',
});

export function newInflater(): Inflater {
  return (streaming() ?? wholeInflater)();
}
