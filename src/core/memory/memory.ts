/**
 * The one buffer that all threads share: global words, the thread table and the heap.
 * An address is an index into `mem`. Pages that nobody touches cost no memory.
 */
import {
  getEnvironmentData,
  isMainThread,
  type MessagePort,
  setEnvironmentData,
  workerData,
} from 'node:worker_threads';
import { addressSpaceLeft } from './address-space.js';

export const MAX_SLOTS = 1024;
export const SLOT_WORDS = 128;
export const ROOT_SLOT = 0;
export const SUPERVISOR_SLOT = 1;
export const FIRST_WORKER = 2;

/** Process-wide words, each of which one file owns. Those that change often have a cache line to themselves. */
export const enum Global {
  NextIdent = 16,
  NextId = 32,
  NextPrefix = 33,
  IdLaps = 34,
  HeapTop = 48,
  HeapInUse = 49,
  /** The page past which the heap grows only after it has reclaimed what it can. */
  ReclaimAt = 50,
  VaultKiB = 51,
  /** What waits on direct ports, and how many postings were freed unread. */
  PostedKiB = 54,
  DroppedPostings = 55,
  /** One more than the highest slot ever used. */
  SlotCount = 64,
  Deaths = 65,
  Interrupt = 66,
  SweepWanted = 67,
  IsRecording = 70,
  StackSize = 71,
  /** The newest call of `everywhere`. */
  SetUps = 76,
  /** The newest of the warnings that were given. */
  Warned = 77,
  /** The weight of the functions' texts that are interned. */
  CodeWeight = 79,
  /** The newest hooks that `sendable` has published. */
  Sendables = 78,
  ThreadNames = 80,
  PoolNames = 81,
  /** Counts the times that a thread stopped keeping the process alive. */
  KeepAliveEpoch = 82,
  /** Counts what the supervisor should know about scopes. */
  ScopeNews = 90,
  /** The newest of the waits of actors for calls. */
  CallWaits = 92,
  CallWaitsLatch = 93,
  HooksLatch = 96,
  Hooks = 97,
  UnreadLatch = 112,
  UnreadFailures = 113,
  UnreadGrowth = 114,
  HadUnread = 115,
  Timeline = 120,
  TimelineLength = 121,
  KeepAliveGate = 128,
  LookGate = 208,
  OutputLocks = 288,
  Bins = 512,
  Interned = 2048,
  Slots = 8192,
  Dead = 8192 + 1024 * 128,
  Inboxes = 8192 + 1024 * 128 + (1 << 20),
  Pages = 3 << 19,
  Heap = 1 << 21,
}

/** What the library hands to a worker of its own. */
export interface Boot {
  buffer: SharedArrayBuffer;
  slot: number;
  port: MessagePort;
  program: Program;
  /** Which of the two the worker has for itself, if it has either. */
  own?: { env: boolean; execArgv: boolean } | undefined;
}

/** Facts about the program that only its first thread can see. */
export interface Program {
  entry: string | undefined;
  argv: string[];
  execArgv: string[];
  /** For stdout and stderr, if they are terminals. */
  terminals: ({ columns: number; rows: number; colorDepth: number } | undefined)[];
  /** False under a `Worker` that the library did not start. */
  hasMainThread: boolean;
  rootThreadId: number;
  /** It runs under `node --watch`. */
  isWatched: boolean;
  /** The signals that the first thread listened for when it started another. */
  signals: string[];
  /** The buffer behind `mainMem`. */
  mainBuffer: SharedArrayBuffer;
}

/**
 * Makes the buffer, as a growable one that never grows.
 * Node.js counts a plain buffer in `process.memoryUsage()`, touched or not, and a growable one not at all. A view of a
 * growable one is as quick as any other only if it is given a length, so every view of this buffer must be.
 */
function reserve(): SharedArrayBuffer {
  // Under a limit on address space, most of it is for the workers.
  const share = 2 ** Math.floor(Math.log2(Math.max(2 ** 24, addressSpaceLeft() / 6)));
  for (let bytes = Math.min(2 ** 30, share); ; bytes /= 2) {
    try {
      return new SharedArrayBuffer(bytes, { maxByteLength: bytes });
    } catch (error) {
      if (bytes <= 2 ** 24) throw error;
    }
  }
}

// A second copy of the library, loaded in one of our workers, must not take over its slot.
const given = workerData as { treadleBoot?: Boot } | null | undefined;
export const boot: Boot | undefined = given?.treadleBoot;
if (boot) delete given!.treadleBoot;

export const buffer: SharedArrayBuffer = boot?.buffer ?? reserve();
export const mem: Int32Array = new Int32Array(buffer, 0, buffer.byteLength / 4);
export const mem64: Float64Array = new Float64Array(buffer, 0, buffer.byteLength / 8);
export const memBytes: Buffer = Buffer.from(buffer, 0, buffer.byteLength);

// A plain Worker can be terminated with no warning, so it gets memory of its own. It shares only two
// lock-free things with the main thread: the ident counter and the interrupt flag.
const ENVIRONMENT_KEY = 'treadle:1';
// The main thread inherits nothing: what it would find is left by another copy, as jest loads one for each file.
const inherited = isMainThread ? undefined : (getEnvironmentData(ENVIRONMENT_KEY) as SharedArrayBuffer | undefined);
export const mainBuffer: SharedArrayBuffer = boot?.program.mainBuffer ?? inherited ?? buffer;
setEnvironmentData(ENVIRONMENT_KEY, mainBuffer);
export const mainMem: Int32Array = new Int32Array(mainBuffer, 0, mainBuffer.byteLength / 4);
