// Tests calls by gRPC, Nest's TCP transport, axios and the HTTP agent between real processes. The services find out
// and register their own ports, without any setting for them.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { hasNamespaces, twoMachines } from './support/namespaces.js';
import { startConsumer, startRpcProvider } from './support/services.js';

jest.setTimeout(180_000);
afterEach(stopPrograms);

describe.each([
  ['hybrid', ['grpc', 'tcp', 'agent', 'axios']],
  ['grpc', ['grpc']],
  ['tcp', ['tcp']],
])('a %s app, called by %j', (kind, ways) => {
  it('fails no call in a rolling deploy, and no idempotent one when it is killed or frozen', async () => {
    const registry = await startMuster();
    const start = async (id: string) => {
      const provider = await startRpcProvider(kind, id, [registry.url]);
      if (kind === 'hybrid')
        await eventually(async () =>
          expect((await registry.json(`apps/ORDERS/${id}`)).instance.metadata).toHaveProperty('tcp-port'),
        );
      return provider;
    };
    const [a, b] = await Promise.all([start('a'), start('b')]);
    const env = { CALL_PAUSE_MS: `${10 * ways.length}` };
    const writer = await startConsumer(
      [registry.url],
      ways.map((way) => `${way}:write`),
      { env },
    );
    await writer.expectServedBy(a, b);
    const c = await start('c');
    await a.stop();
    const [d, e] = await Promise.all([start('d'), start('e')]);
    await b.stop();
    await writer.expectServedBy(c, d, e);
    await writer.stop();

    const reader = await startConsumer(
      [registry.url],
      ways.map((way) => `${way}:read`),
      { env },
    );
    await reader.expectServedBy(c, d, e);
    c.signal('SIGKILL');
    d.signal('SIGSTOP');
    await reader.sees('e');
    // Calls that were already sent to the frozen provider keep waiting for it, so it is thawed to let them finish.
    d.signal('SIGCONT');
    await reader.expectServedBy(d, e);
  });
});

if (hasNamespaces)
  it.each(['grpc', 'tcp', 'agent', 'axios'])(
    "no idempotent call by %s fails or takes over 6 s when a machine's packets are dropped",
    async (way) => {
      const { near, far, dropPackets } = await twoMachines();
      const { url } = await startMuster([], { host: near.address, prefix: near.prefix });
      const env = { LISTEN_HOST: far.address, EUREKA_INSTANCE_HOSTNAME: far.address };
      const kind = way === 'grpc' || way === 'tcp' ? way : 'hybrid';
      const [a, b] = await Promise.all([
        startRpcProvider(kind, 'a', [url], { env, prefix: far.prefix }),
        startRpcProvider(kind, 'b', [url], near),
      ]);
      const consumer = await startConsumer([url], [`${way}:read`], near);
      await consumer.expectServedBy(a, b);
      dropPackets();
      await consumer.sees('b');
      await consumer.expectServedBy(b);
      await sleep(2000);
      const { failures, worstMs } = await consumer.report();
      expect(failures).toEqual([]);
      expect(worstMs).toBeGreaterThan(3000);
      expect(worstMs).toBeLessThan(6000);
    },
  );
