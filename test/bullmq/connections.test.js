// Each kind of connection that BullMQ takes works, and any other gets its true cause.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createPostgresBackend, setDefaultBackendFactory } from 'bullmq';
import Redis, { Cluster } from 'ioredis';
import { ClusterExecutor, serve } from 'treadle/bullmq';
import { runProgram, test } from '../support/harness.js';
import { assertWorks, setUp, until } from './cluster.js';
import { freePort, makeRedis } from './redis.js';
import * as tasks from './tasks.js';

const MAKERS = [serve, (options) => new ClusterExecutor(options)];

async function assertCloses(machine) {
  machine.send('close');
  assert.deepEqual([await once(machine, 'close'), machine.errors], [[0, null], '']);
}

async function addUser(redis, ...rights) {
  assert.equal(await redis.run('ACL', 'SETUSER', 'app', 'on', '>secret', ...rights), 'OK');
  return { path: redis.path, username: 'app', password: 'secret' };
}

test('prefix puts every key under it', async (t) => {
  const site = await setUp(t);
  const prefix = 'shop:jobs';
  const machine = site.addMachine({ prefix, queue: 'mail' });
  await assertWorks(site.addExecutor({ prefix, queue: 'mail' }), site);
  await assertCloses(machine);
  const keys = (await site.redis.run('KEYS', '*mail*')).split('\n');
  assert.deepEqual(
    keys.filter((key) => !key.startsWith('shop:jobs:mail')),
    [],
  );
});

test('an ordinary ioredis client serves on both sides, whatever suits its own commands', async (t) => {
  const site = await setUp(t);
  const settings = { ...site.place.connection, enableOfflineQueue: false, commandTimeout: 1, lazyConnect: true };
  const machine = site.addMachine({ client: 'default', connection: settings });
  await assertWorks(site.addExecutor({ connection: new Redis(settings) }), site);
  await assertCloses(machine);
});

// Only versions.js installs node-redis.
const nodeRedis = await import('redis').catch(() => undefined);

test(
  'a client of node-redis serves on both sides, also after a restart',
  async (t) => {
    const site = await setUp(t);
    const settings = { socket: site.place.connection };
    const machine = site.addMachine({ client: 'createClient', connection: settings });
    const connection = nodeRedis.createClient(settings).on('error', () => {});
    t.after(() => connection.destroy());
    const cluster = site.addExecutor({ connection });
    await assertWorks(cluster, site);
    assert.equal(machine.errors, '');
    const other = site.addExecutor({ connection });
    await other.submit(tasks.add, 1, 1);
    await other.shutdownAsync();
    await site.redis.kill();
    const meanwhile = cluster.submit(tasks.add, 3, 4);
    await site.redis.start();
    assert.equal(await meanwhile, 7);
    await cluster.shutdownAsync();
    assert.equal(await connection.ping(), 'PONG');
    machine.send('close');
    assert.deepEqual(await once(machine, 'close'), [0, null]);
  },
  { skip: nodeRedis === undefined },
);

test('a user who may touch only the keys of the queue, and not name a client, can do everything', async (t) => {
  const site = await setUp(t);
  const user = await addUser(site.redis, '~bull:work:*', '+@all', '-@dangerous', '-client', '+info');
  const machine = site.addMachine({ connection: user });
  await assertWorks(site.addExecutor({ connection: user }), site);
  await assertCloses(machine);
  site.addMachine();
  await assertWorks(site.addExecutor({ connection: user }), site);
});

test('a user who may not ask for INFO is told of skipVersionCheck, and that works', async (t) => {
  const site = await setUp(t);
  const user = { ...(await addUser(site.redis, '~*', '+@all', '-@dangerous')), enableReadyCheck: false };
  const refused = site.addMachine({ connection: user });
  const closed = once(refused, 'close');
  await assert.rejects(site.addExecutor({ connection: user }).submit(tasks.add, 1, 2), /NOPERM.*skipVersionCheck/);
  assert.deepEqual(await closed, [1, null]);
  assert.match(refused.errors, /stops serving.*NOPERM.*skipVersionCheck/);
  const connection = { ...user, skipVersionCheck: true };
  site.addMachine({ connection });
  await assertWorks(site.addExecutor({ connection }), site);
});

for (const [what, rights, change, cause] of [
  ['a wrong password', ['~*', '+@all'], { password: 'wrong' }, /WRONGPASS/],
  ['no right to the keys', ['~other:*', '+@all'], {}, /NOPERM/],
  ['no right to scripts', ['~*', '+@all', '-@scripting'], {}, /NOPERM.*eval/],
  ['no right to read events', ['~*', '+@all', '-xread'], {}, /NOPERM.*xread/],
]) {
  test(`${what} is named on both sides, and not as an outage`, async (t) => {
    const { redis, addExecutor, addMachine } = await setUp(t);
    const connection = { ...(await addUser(redis, ...rights)), ...change };
    const error = await addExecutor({ connection })
      .submit(tasks.add, 1, 2)
      .catch((thrown) => thrown);
    const machine = addMachine({ connection });
    await once(machine.stderr, 'data');
    for (const words of [error.message, machine.errors]) {
      assert.match(words, cause);
      assert.doesNotMatch(words, /cannot be reached/);
    }
    machine.send('close');
    await once(machine, 'close');
    assert.ok(machine.errors.split('\n').length < 10, machine.errors);
  });
}

test('keyPrefix is refused, in options and in a client', () => {
  const settings = { path: '/nowhere', keyPrefix: 'app:', lazyConnect: true };
  for (const make of MAKERS) {
    for (const connection of [settings, new Redis(settings)])
      assert.throws(() => make({ tasks, queue: 'q', connection }), {
        name: 'RangeError',
        message: /keyPrefix.* prefix/,
      });
    assert.throws(() => make({ tasks, queue: 'q', connection: { path: '/nowhere' }, prefix: 1 }), TypeError);
  }
});

test('PostgreSQL as the default backend is refused', (t) => {
  setDefaultBackendFactory(createPostgresBackend);
  t.after(() => setDefaultBackendFactory());
  const options = { tasks, queue: 'q', connection: { host: '/nowhere' } };
  for (const make of MAKERS) assert.throws(() => make(options), /only on Redis/);
});

test('a url that is not set is refused', () => {
  // With this connector, ioredis opens no socket, even if the check should let the options pass.
  class Connector {
    connect = () => new Promise(() => {});
    disconnect() {}
  }
  for (const make of MAKERS) {
    for (const url of [undefined, ''])
      assert.throws(() => make({ tasks, queue: 'q', connection: { url, Connector } }), /connection\.url must be/);
  }
});

test('a host that is not set gets a word, and a url that is not set beside an address gets none', async () => {
  // An executor connects only for its first task.
  const { stderr, code } = await runProgram(`import { ClusterExecutor } from 'treadle/bullmq';
    for (const connection of [{ host: undefined }, { url: undefined, path: '/nowhere' }])
      new ClusterExecutor({ tasks: { add() {} }, queue: 'q', connection });`);
  assert.match(stderr, /^treadle\/bullmq, queue "q": connection\.host is empty.*\n$/);
  assert.equal(code, 0);
});

test('Redis Cluster works with a hash tag, also after its node restarts empty, and asks for one', async (t) => {
  const site = await setUp(t);
  const port = await freePort();
  const settings = { 'cluster-enabled': 'yes', 'cluster-port': await freePort(), 'cluster-announce-ip': '127.0.0.1' };
  const node = makeRedis({ port, ...settings });
  await node.start();
  await node.run('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
  await until(async () => (await node.run('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  const nodes = [{ host: '127.0.0.1', port }];
  const connection = new Cluster(nodes).on('error', () => {});
  t.after(() => {
    connection.disconnect();
    return node.kill();
  });
  for (const make of MAKERS) assert.throws(() => make({ tasks, queue: 'work', connection }), /prefix: '\{work\}'/);

  const place = { queue: 'work', prefix: '{jobs}' };
  const cluster = site.addExecutor({ ...place, connection });
  const first = cluster.submit(tasks.add, 3, 4);
  await until(async () => (await node.run('LLEN', '{jobs}:work:wait')) === '1');
  await node.kill();
  await node.start();
  const machine = site.addMachine({ ...place, client: 'Cluster', connection: nodes });
  assert.equal(await first, 7);
  await assertWorks(cluster, site);
  await cluster.shutdownAsync();
  assert.equal(await connection.ping(), 'PONG');
  machine.send('close');
  assert.deepEqual(await once(machine, 'close'), [0, null]);
});
