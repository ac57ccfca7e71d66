// One producer feeds three consumers. The bounded queue keeps the producer from running far ahead.
import { Queue, spawn } from 'treadle';

const ranges = new Queue(4);

function isPrime(n) {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n > 1;
}

function consume() {
  let primes = 0;
  // The loop ends once the queue is shut down and empty.
  for (const { from, to } of ranges) {
    for (let n = from; n < to; n++) if (isPrime(n)) primes++;
  }
  return primes;
}

const consumers = [spawn(consume), spawn(consume), spawn(consume)];
for (let from = 0; from < 1_000_000; from += 10_000) ranges.put({ from, to: from + 10_000 });
ranges.shutdown();

const total = consumers.reduce((sum, consumer) => sum + consumer.result(), 0);
console.log(`${total} primes below one million`);
