// A bare Worker. Asked for a stream, it posts one; given no port to listen to, it posts one sum and ends.
import { parentPort, workerData } from 'node:worker_threads';

if (workerData === 'stream') {
  parentPort.on('message', ({ count, asObjects }) => {
    for (let i = 0; i < count; i++) parentPort.postMessage(asObjects ? { id: i, name: 'item', ok: true } : i);
  });
} else if (workerData === 'idle') {
  parentPort.on('message', () => {}).postMessage(0);
} else {
  parentPort.postMessage(workerData.a + workerData.b);
}
