// gRPC, TCP and the agent between real processes, which register their ports with no setting.
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { startConsumer, startRpcProvider } from './support/services.js';

jest.setTimeout(180_000);
afterEach(stopPrograms);

describe.each([
  ['hybrid', ['grpc', 'tcp', 'agent']],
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
    await reader.expectServedBy(e);
    expect((await reader.report()).worstMs).toBeLessThan(5000);
  });
});
