import { test } from '../support/harness.js';
import { passes } from './project.js';

const WORK = `
  import { createHash } from 'node:crypto';
  export const digest = (...parts) => createHash('sha1').update(JSON.stringify(parts)).digest('hex');`;

/** Each server has `handle` at POST /users/:id, and gives its port and a way to close it. */
const SERVERS = {
  express: {
    imports: `import express from 'express';`,
    reads: `req.params.id, req.query.salt, req.body.password, req.headers['x-user'], req.method, req.path, req.ip`,
    start: `
      const app = express().use(express.json());
      app.post('/users/:id', async (req, res) => res.json(await handle(req)));
      const server = await new Promise((resolve) => { const own = app.listen(0, '127.0.0.1', () => resolve(own)); });
      const close = () => server.close().closeAllConnections();`,
  },
  fastify: {
    imports: `import Fastify from 'fastify';`,
    reads: `req.params.id, req.query.salt, req.body.password, req.headers['x-user'], req.method, req.url, req.ip`,
    start: `
      const app = Fastify();
      app.post('/users/:id', (req) => handle(req));
      await app.listen({ port: 0, host: '127.0.0.1' });
      const { server } = app;
      const close = () => app.close();`,
  },
};

const ASK = `
  const ask = async (id) => {
    const url = 'http://127.0.0.1:' + server.address().port + '/users/' + id + '?salt=s' + id;
    const headers = { 'content-type': 'application/json', 'x-user': 'ada' };
    return (await fetch(url, { method: 'POST', headers, body: '{"password":"p"}' })).json();
  };
  const replies = await Promise.all([1, 2, 3].map(ask));
  await close();
  for (const reply of replies) assert.ok(Array.isArray(reply), JSON.stringify(reply));
  for (const [direct, ...others] of replies) for (const other of others) assert.deepEqual(other, direct);`;

for (const [name, { imports, reads, start }] of Object.entries(SERVERS)) {
  const serves = (handle, files) =>
    passes(`${imports}\nimport { digest } from './work.js';\n${handle}${start}${ASK}`, { 'work.js': WORK, ...files });

  test(`a handler of ${name} reads its request in a closure`, () =>
    serves(`
      async function handle(req) {
        const read = () => [${reads}, digest(req.body, req.query, req.params)];
        return [read(), await pool.submit(read)];
      }`));

  test(`a handler of ${name} passes parts of its request to an exported function`, () =>
    serves(`
      async function handle({ body, query, params, headers }) {
        return [digest(body, query, params, headers), await pool.submit(digest, body, query, params, headers)];
      }`));

  test(`a handler of ${name} that a file exports submits a closure`, () =>
    serves(`import { handle } from './routes.js';`, {
      'routes.js': `
        import { ThreadPoolExecutor } from 'treadle';
        import { digest } from './work.js';
        const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
        export const handle = async (req) => [digest(${reads}), await pool.submit(() => digest(${reads}))];`,
    }));

  test(`a whole request of ${name} is refused, with the advice to read its data`, () =>
    serves(`
      async function handle(req) {
        const advice = { name: 'SendError', message: /req\\.body/ };
        await assert.rejects(async () => pool.submit((own) => own.body, req), advice);
        await assert.rejects(async () => pool.submit(() => [req].map((own) => own.raw ?? own.socket)), advice);
        return [req.body, await pool.submit(() => req.body)];
      }`));
}
