// A Nest app with default settings that keeps calling the service ORDERS, with the methods named in its command-line
// arguments. It answers each message from its parent process with a report on those calls.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClient, DiscoveryClientModule, DiscoveryHttp } from 'nest-muster/client';

const CALLERS_PER_METHOD = 4;
const PAUSE_MS = Number(process.env.CALL_PAUSE_MS ?? 10);
const MAX_FAILURES = Number(process.env.MAX_FAILURES ?? 20);

const rpc = process.argv[2].includes(':') ? await import('./rpc-callers.mjs') : undefined;
const app = await NestFactory.createApplicationContext({
  module: class Consumer {},
  imports: [DiscoveryClientModule.forRoot()],
  providers: rpc?.providers,
});
const report = { served: {}, failures: [], views: [], calls: 0, worstMs: 0 };
app
  .get(DiscoveryClient)
  .watch('orders')
  .subscribe((instances) =>
    report.views.push({ at: Date.now(), ids: instances.map((it) => it.instanceId).sort() }),
  );
// A message with `call` also starts one additional call, whose outcome appears as `extra` in later reports.
process
  .on('disconnect', () => process.exit())
  .on('message', ({ call }) => {
    if (call)
      void callByFetch(call).then(
        (pid) => {
          report.extra = pid;
        },
        (error) => {
          report.extra = error.message;
        },
      );
    process.send(report);
  });

/** Calls ORDERS once. `target` is an HTTP method with an optional query, for example `GET?ms=2000`. */
async function callByFetch(target) {
  const [method, query = ''] = target.split('?');
  const body = method === 'POST' ? 'an order' : undefined;
  const response = await app.get(DiscoveryHttp).fetch(`http://orders/work?${query}`, { method, body });
  const pid = await response.text();
  if (!response.ok) throw new Error(`status ${response.status}`);
  return pid;
}

async function keepCalling(target) {
  while (report.failures.length < MAX_FAILURES) {
    const startedAt = performance.now();
    report.calls++;
    try {
      const pid = await (rpc ? rpc.call(app, target) : callByFetch(target));
      report.served[pid] = (report.served[pid] ?? 0) + 1;
    } catch (error) {
      report.failures.push(`${target}: ${error.message} ${error.cause ?? ''}`);
    }
    report.worstMs = Math.max(report.worstMs, performance.now() - startedAt);
    await sleep(PAUSE_MS);
  }
}

for (const target of process.argv.slice(2))
  for (let n = 0; n < CALLERS_PER_METHOD; n++) void keepCalling(target);
console.log('Calling');
