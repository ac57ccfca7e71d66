/** This thread's port to the supervisor, which starts on first use. */
import type { Readable } from 'node:stream';
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  SHARE_ENV,
  type TransferListItem,
  type Worker,
  type WorkerOptions,
} from 'node:worker_threads';
import { ThreadError } from '../base/errors.js';
import { upcalls } from '../base/upcalls.js';
import { type Boot, boot, buffer, mem, SUPERVISOR_SLOT } from '../memory/memory.js';
import { Area } from '../memory/slot.js';
import { mySlot, slotAt, watchdog } from '../memory/thread-table.js';
import { permissionFlags } from './flags.js';
import { recoverIfLost, watchSupervisor } from './lifeline.js';
import { startSupervisor } from './own-files.js';
import { program } from './program.js';
import { lackOfDescriptors } from './shortage.js';

let port: MessagePort | undefined = boot?.port;
let hasStarted = false;

/** This thread's port to the supervisor. The first thread starts one if there is none. */
export function connect(): MessagePort {
  if (port) return port;
  const shortage = lackOfDescriptors();
  if (shortage) throw new ThreadError(`No thread can start. ${shortage}`);
  const { port1, port2 } = new MessageChannel();
  watchSupervisor(() => launchSupervisor(port2), port1, forgetPort);
  port = port1;
  if (!hasStarted) upcalls.supervisorStarted();
  hasStarted = true;
  return port;
}

function forgetPort(): void {
  port = undefined;
}

/** Node.js pipes a worker's output. A pipe listens for errors, and `console` then no longer ignores a closed reader. */
function passOn(source: Readable | null, target: NodeJS.WriteStream): void {
  source?.unpipe(target).on('data', (data: Buffer) => target.write(data));
  source?.resume();
}

function launchSupervisor(port2: MessagePort): Worker {
  const treadleBoot: Boot = { buffer, slot: SUPERVISOR_SLOT, port: port2, program: program() };
  // The program's preloads must not run in the supervisor: one that throws there would leave every waiter hanging.
  const { NODE_OPTIONS } = process.env;
  delete process.env.NODE_OPTIONS;
  try {
    // Node.js would repeat there what it has said about those flags.
    const execArgv = [...permissionFlags(), '--no-warnings'];
    const options: WorkerOptions = {
      workerData: { treadleBoot },
      transferList: [port2],
      env: SHARE_ENV,
      execArgv,
      trackUnmanagedFds: false,
    };
    const worker = startSupervisor(options);
    worker.unref();
    passOn(worker.stdout, process.stdout);
    passOn(worker.stderr, process.stderr);
    return worker;
  } finally {
    if (NODE_OPTIONS !== undefined) process.env.NODE_OPTIONS = NODE_OPTIONS;
  }
}

/** A set of requests that the supervisor serves, by name. Each layer declares its own. */
export type Service = Record<string, (...args: never[]) => unknown>;

export interface Client<S extends Service> {
  /** Sends a request and does not wait. */
  post<K extends keyof S>(name: K, args: Parameters<S[K]>, transfer?: TransferListItem[]): void;
  /** Blocks for the answer. The supervisor itself never blocks, so this is brief. */
  call<K extends keyof S>(name: K, args: Parameters<S[K]>): Awaited<ReturnType<S[K]>>;
}

export type Request = [name: string, args: unknown[], wantsReply: boolean];
export type Reply = { value: unknown } | { error: string };

/** The address of the word that counts the replies to a slot. */
function replyCountOf(slot: number): number {
  return slotAt(slot).addressOf(Area.Reply);
}

function nextReply(link: MessagePort): Reply {
  const at = replyCountOf(mySlot);
  for (;;) {
    const replies = Atomics.load(mem, at);
    // In a thread that is being terminated, Node.js gives a message of `undefined`. The wait then ends the thread.
    const reply = receiveMessageOnPort(link)?.message as Reply | undefined;
    if (reply) return reply;
    if (Atomics.wait(mem, at, replies, watchdog.every) !== 'timed-out') continue;
    watchdog.look();
    const loss = recoverIfLost();
    if (loss) return { error: loss };
  }
}

export function client<S extends Service>(): Client<S> {
  return {
    post: (name, args, transfer) => connect().postMessage([name, args, false], transfer),
    call(name, args) {
      const link = connect();
      link.postMessage([name, args, true]);
      const reply = nextReply(link);
      if ('error' in reply) throw new ThreadError(reply.error);
      return reply.value as never;
    },
  };
}

/** The supervisor's side: wakes the slot's thread, whose answer is on the port. */
export function announceReply(slot: number): void {
  Atomics.add(mem, replyCountOf(slot), 1);
  Atomics.notify(mem, replyCountOf(slot));
}
