import type { IncomingMessage, ServerResponse } from 'node:http';
import { afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { peerKeys } from '../support/peer-keys.js';
import { freePort } from '../support/processes.js';
import { closeAll, FAST_POLLS, somePoll, startClient, startProxy } from '../support/pushed-clients.js';
import { startRegistry } from '../support/registry-app.js';

afterEach(closeAll);

describe('a client', () => {
  it('gives up on a link that falls silent', async () => {
    const registry = await startRegistry({ keys: { 'muster.watch.keep-alive-interval': 250 } });
    const links: IncomingMessage[] = [];
    const proxy = await startProxy(registry, (from, to) => links.push(from) && from.pipe(to));
    const { sees } = await startClient(proxy.url, { 'eureka.client.register-with-eureka': false });
    await eventually(() => expect(proxy.passed.text).toContain('event: ping'));
    links.at(-1)!.unpipe();
    await registry.register('ORDERS', 'a');
    await sees('orders', 'a');
  });

  it.each<[string, (from: IncomingMessage, to: ServerResponse) => unknown]>([
    ['buffers', () => {}],
    ['drops', (_, to) => to.destroy()],
  ])(
    'polls behind a proxy that %s streams, says so to the registry, and vouches for nothing',
    async (_, onStream) => {
      const registry = await startRegistry();
      const proxy = await startProxy(registry, onStream);
      const { sees } = await startClient(proxy.url, FAST_POLLS);
      await registry.register('ORDERS', 'a');
      await sees('orders', 'a');
      await eventually(async () => expect(await somePoll(registry)).toBe(true), 20_000);
      expect(new Set(proxy.streams().map(({ url }) => url))).toEqual(new Set(['/eureka/muster/watch']));
    },
  );
});

describe('a node', () => {
  it("hears of a poll on another node, and takes no peer's copy for one", async () => {
    const ports = [await freePort(), await freePort()];
    const a = await startRegistry({ port: ports[0], keys: peerKeys(ports) });
    const b = await startRegistry({ port: ports[1], keys: peerKeys(ports) });
    await eventually(
      async () => expect([await somePoll(a), await somePoll(b)]).toEqual([false, false]),
      30_000,
    );
    await eventually(() => b.listed());
    await eventually(async () => expect(await somePoll(a)).toBe(true), 30_000);
  }, 90_000);
});
