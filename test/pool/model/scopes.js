// Scopes in the model: a random tree of threads, tasks and nested scopes, ended in a random way.
import assert from 'node:assert/strict';
import {
  checkCancelled,
  Event,
  FunctionThread,
  scope,
  scopeAsync,
  sharedArray,
  sleep,
  sleepAsync,
  ThreadPoolExecutor,
} from 'treadle';

const MOST_NODES = 32;
const ENDING = ['returns', 'returns', 'awaits', 'throws'];
const ENDLESS = ['sleeps', 'swallows', 'polls', 'spins'];

/** By a node's id: how often it began, whether it threw, and a count that rises for as long as it runs. */
function createLog() {
  const [runs, threw, beats] = [0, 1, 2].map(() => sharedArray(Int32Array, MOST_NODES));
  return { runs, threw, beats };
}

/** Children for one scope. Only the outermost has tasks, since a task that waits for its own pool runs the work itself. */
function childrenFrom(choose, behaviours, nodes, isOutermost) {
  return Array.from({ length: choose.of([1, 2, 3]) }, () => {
    const node = { id: nodes.length, behaviour: choose.of(behaviours), isTask: isOutermost && choose.flip() };
    nodes.push(node);
    if (!isOutermost || choose.below(4) > 0) return node;
    const children = childrenFrom(choose, behaviours, nodes, false);
    return Object.assign(node, { behaviour: 'nests', isAsync: choose.flip(), children });
  });
}

export function runNode(log, { id, behaviour, isAsync, children }) {
  const beat = () => Atomics.add(log.beats, id, 1);
  Atomics.add(log.runs, id, 1);
  if (behaviour === 'awaits') return sleepAsync(id % 4).then(beat);
  if (behaviour === 'nests') return (isAsync ? scopeAsync : scope)((s) => void startAll(s, log, children));
  if (behaviour === 'throws') {
    Atomics.store(log.threw, id, 1);
    throw new RangeError(`${id}`);
  }
  if (behaviour === 'swallows') {
    try {
      sleep(Infinity);
    } catch {
      beat();
    }
  }
  while (behaviour === 'sleeps' || behaviour === 'swallows') (beat(), sleep(5));
  while (behaviour === 'polls') (beat(), checkCancelled());
  while (behaviour === 'spins') beat();
  return beat();
}

function startAll(s, log, nodes, pool) {
  return nodes.map((node) => (node.isTask ? s.submit(pool, runNode, log, node) : s.spawn(runNode, log, node).future));
}

/** The errors at the leaves of nested `AggregateError`s. */
function leavesOf(error) {
  return error instanceof AggregateError ? error.errors.flatMap(leavesOf) : [error];
}

/** Opens the scope, checks what its owner can see, and gives the name of its outcome and the failures in it. */
export async function own({ log, pool, children, late, ending, isAsync, delay, stopGrace, opened }) {
  let futures = [];
  const body = (s) => {
    futures = startAll(s, log, children, pool);
    opened.set();
    if (ending === 'cancel' || ending === 'throw') sleep(delay);
    if (ending === 'throw') throw new SyntaxError('body');
    if (ending !== 'cancel') return;
    s.cancel();
    futures.push(...startAll(s, log, [late], pool));
  };
  const options = {
    stopGrace,
    ...(ending === 'timeout' && { timeout: delay }),
    ...(ending === 'signal' && { signal: AbortSignal.timeout(delay) }),
  };
  let outcome = { name: 'value', failures: [] };
  try {
    await (isAsync || ending === 'signal' ? scopeAsync : scope)(body, options);
  } catch (error) {
    const failures = error instanceof AggregateError ? leavesOf(error) : [];
    outcome = { name: error.name, failures: failures.map(({ name, message }) => ({ name, message })) };
  }
  assert.ok(
    futures.every((future) => future.done),
    'The scope returned before a child',
  );
  return outcome;
}

function planFrom(choose, endings) {
  const ending = choose.of(endings);
  const nodes = [];
  const children = childrenFrom(choose, ending === 'none' ? ENDING : [...ENDING, ...ENDLESS], nodes, true);
  const late = { id: nodes.length, behaviour: 'returns', isTask: choose.flip() };
  const pool = new ThreadPoolExecutor({ maxWorkers: 2, threadNamePrefix: 'scoped', stopGrace: 20 });
  const settings = { isAsync: choose.flip(), delay: choose.of([0, 2, 30]), stopGrace: choose.of([0, 60]) };
  return { log: createLog(), opened: new Event(), pool, children, late, ending, ...settings };
}

/** What the scope gives when nothing has failed. Its children may all end before a timeout, an abort or a request. */
const QUIET_OUTCOMES = {
  none: ['value'],
  cancel: ['value'],
  throw: [],
  timeout: ['value', 'TimeoutError'],
  signal: ['value', 'TimeoutError'],
  stop: ['value', 'CancelledError'],
};

/** Returns how many children were terminated. */
function checkOutcome({ log, ending, late }, { name, failures }) {
  const story = `The scope ended by "${ending}" gave ${name} ${JSON.stringify(failures)}`;
  const named = (wanted) => failures.filter((failure) => failure.name === wanted);
  const [reported, deaths] = [named('RangeError').map(({ message }) => Number(message)), named('ThreadDiedError')];
  const thrown = [...log.threw.keys()].filter((id) => log.threw[id] === 1);
  assert.ok(failures.length > 0 || QUIET_OUTCOMES[ending].includes(name), story);
  assert.equal(reported.length + deaths.length + named('SyntaxError').length, failures.length, story);
  assert.ok(new Set(reported).size === reported.length && reported.every((id) => thrown.includes(id)), story);
  // A child that is terminated takes its own error with it, and those of its scope.
  if (deaths.length === 0) assert.equal(reported.length, thrown.length, story);
  assert.ok(Math.max(...log.runs) <= 1 && log.runs[late.id] === 0, `${story}, with the runs ${log.runs}`);
  return deaths.length;
}

export const SCOPE_STEPS = {
  async scope(history, choose) {
    const plan = planFrom(choose, Object.keys(QUIET_OUTCOMES));
    const owner = plan.ending === 'stop' || choose.flip() ? new FunctionThread(own, plan).start() : undefined;
    if (plan.ending === 'stop') {
      await plan.opened.waitAsync();
      await sleepAsync(plan.delay);
      owner.cancel();
    }
    const outcome = await (owner?.future ?? own(plan));
    const beats = [...plan.log.beats];
    await sleepAsync(10);
    assert.deepEqual([...plan.log.beats], beats, 'A child ran on after its scope');
    history.otherKills += checkOutcome(plan, outcome) * 4;
    await plan.pool.shutdownAsync();
  },
};

export const SCOPE_KILLS = {
  /** A child that went on would keep the pool from shutting down, or the process from exiting. */
  async killScopeOwner(history, choose) {
    const plan = { ...planFrom(choose, ['cancel']), ending: 'stop' };
    // A failure or a death among orphans has no reader, and is rightly printed.
    plan.children = plan.children.map(({ id, isTask }) => ({ id, isTask, behaviour: 'sleeps' }));
    plan.stopGrace = 60_000;
    const owner = new FunctionThread(own, plan).start();
    await choose.of([() => plan.opened.waitAsync(), () => sleepAsync(plan.delay)])();
    history.otherKills += 3;
    owner.terminate();
    await owner.exceptionAsync();
    await plan.pool.shutdownAsync();
  },
};
