import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, test } from '../support/harness.js';
import { outputOf, passes } from './project.js';

const TRACING = `import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api';
  import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
  import { propagate } from 'treadle';
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  export const tracer = trace.getTracer('test');
  propagate({
    capture() { const headers = {}; propagation.inject(context.active(), headers); return headers; },
    run: (headers, fn) => context.with(propagation.extract(ROOT_CONTEXT, headers), fn),
  });
  /** Makes a span, and gives the trace and the parent with which it was exported. */
  export async function work() {
    await new Promise(setImmediate);
    tracer.startSpan('work').end();
    await new Promise(setImmediate);
    const span = exporter.getFinishedSpans().at(-1);
    return { traceId: span.spanContext().traceId, parent: span.parentSpanContext?.spanId };
  }`;

test("with OpenTelemetry, a span made in a task, an item or a thread is a child of the submitter's span", () =>
  passes(
    `import { tracer, work } from './tracing.js';
    const request = () => tracer.startActiveSpan('request', async (span) => {
      const { traceId, spanId } = span.spanContext();
      const nested = () => spawn(work).future;
      const spans = [await pool.submit(work), ...(await pool.map(work, [1, 2]).toArrayAsync()), await pool.submit(nested)];
      assert.deepEqual(spans, Array(4).fill({ traceId, parent: spanId }));
      span.end();
    });
    await Promise.all([request(), request()]);
    assert.equal((await pool.submit(work)).parent, undefined);`,
    { 'tracing.js': TRACING },
  ));

test("the manual's recipe for OpenTelemetry exports the task's span as a child", async () => {
  const page = readFileSync(join(ROOT, 'docs/recipes.md'), 'utf8');
  const [, recipe] = /## Tracing with OpenTelemetry[^]*?```mjs\n([^]*?)```/.exec(page);
  const [render, request] = (await outputOf({ 'main.js': recipe })).split(/^\}$/m);
  const [, id] = /name: 'request',\s+id: '(\w+)'/.exec(request);
  assert.match(render, new RegExp(`parentSpanContext: \\{[^}]*spanId: '${id}'[^]*name: 'render'`));
});

test("a preload's batching processor exports a task's span when its worker ends", async () => {
  const preload = `import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
    const exporter = {
      export: (spans, done) => setTimeout(() => (spans.forEach(({ name }) => console.log(name)), done({ code: 0 })), 20),
      shutdown: async () => {},
    };
    const provider = new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
    provider.register();
    process.once('beforeExit', () => provider.shutdown());`;
  const main = `import { trace } from '@opentelemetry/api';
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ execArgv: ['--import', './preload.js'] });
    await pool.submit(() => trace.getTracer('test').startSpan('in a task').end());`;
  assert.equal(await outputOf({ 'main.js': main, 'preload.js': preload }), 'in a task\n');
});
