// A steady mix of requests from a few clients, each answer checked.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { PATIENCE } from '../support/harness.js';
import { routes } from './routes.js';

const CLIENTS = 4;
const DECK = Object.entries(routes).flatMap(([name, { share }]) => Array(share).fill(name));
const STRIDE = 37;
assert.notEqual(DECK.length % STRIDE, 0);

/** Rejects if the promise takes so long that only a hang explains it. */
export async function unlessHung(what, promise) {
  let timer;
  const hang = new Promise((_, reject) => (timer = setTimeout(() => reject(new Error(`${what} hangs`)), PATIENCE)));
  return Promise.race([promise, hang]).finally(() => clearTimeout(timer));
}

export class Load {
  /** How many requests of each kind were answered. */
  counts = Object.fromEntries(DECK.map((name) => [name, 0]));
  sent = 0;
  #port;
  #rate;

  constructor(port, rate) {
    this.#port = port;
    this.#rate = rate;
  }

  /** Goes on for `seconds`, and then to the end of the deck, so that every round has the same mix on any machine. */
  async run(seconds) {
    const agent = new Agent({ keepAlive: true });
    const [end, first] = [performance.now() + seconds * 1000, this.sent];
    const client = async () => {
      while (performance.now() < end || this.sent === first || this.sent % DECK.length !== 0) {
        const n = this.sent++;
        // A stride that shares no factor with the deck's length meets every card, in an order that shifts each time.
        const name = DECK[(n * STRIDE + Math.floor(n / DECK.length)) % DECK.length];
        await Promise.all([
          unlessHung(`Request ${n} (${name})`, this.#ask(agent, name, n)),
          sleep((CLIENTS * 1000) / this.#rate),
        ]);
        this.counts[name]++;
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => agent.destroy());
  }

  async #ask(agent, name, n) {
    const [response] = await once(
      get({ host: '127.0.0.1', port: this.#port, path: `/${name}/${n}`, agent }),
      'response',
    );
    if (routes[name].hangsUp) return void response.destroy();
    const answer = await json(response);
    assert.deepEqual(
      answer,
      routes[name].answer(n),
      `Request ${n} (${name}) got the wrong answer ${JSON.stringify(answer)}`,
    );
  }
}
