import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { startConsumer, startProvider } from './support/services.js';

const TIMEOUT_MS = 180_000;
const CRASH_GRACE_MS = 3000;

afterEach(stopPrograms);

async function figure(node: MusterProcess, name: string) {
  const text = await (await fetch(new URL('/actuator/prometheus', node.url))).text();
  return Number(new RegExp(`^${name}(?:{.*})? (\\S+)$`, 'm').exec(text)![1]);
}

const expectWatchers = (nodes: MusterProcess[], count: number) =>
  eventually(async () => {
    const counts = await Promise.all(nodes.map((node) => figure(node, 'muster_watchers')));
    expect(counts.reduce((a, b) => a + b)).toBe(count);
  }, 60_000);

async function underLoad(urls: string[], methods?: string[]) {
  const [a, b] = await Promise.all([startProvider('a', urls), startProvider('b', urls)]);
  const consumer = await startConsumer(urls, methods);
  await consumer.expectServedBy(a, b);
  return { a, b, consumer };
}

describe('under steady load, with default settings, no call fails', () => {
  it(
    'in a rolling deploy, POSTs included',
    async () => {
      const { url } = await startMuster();
      const { a, b, consumer } = await underLoad([url]);
      const c = await startProvider('c', [url]);
      await consumer.expectServedBy(a, b, c);
      await a.stop();
      const d = await startProvider('d', [url]);
      await consumer.sees('b', 'c', 'd');
      await b.stop();
      await consumer.sees('c', 'd');
      await consumer.expectServedBy(c, d);
      expect((await consumer.report()).views.map(({ ids }) => ids.join(''))).toEqual([
        'ab',
        'abc',
        'bc',
        'bcd',
        'cd',
      ]);
    },
    TIMEOUT_MS,
  );

  it(
    'when a provider is killed outright, and it is delisted within 5 s',
    async () => {
      const registry = await startMuster();
      const { a, b, consumer } = await underLoad([registry.url], ['GET']);
      const killedAt = Date.now();
      await a.stop('SIGKILL');
      expect((await consumer.sees('b')) - killedAt).toBeLessThan(5000);
      expect(await registry.listed()).toMatchObject({ 'ORDERS/a': 'DOWN', 'ORDERS/b': 'UP' });
      await consumer.expectServedBy(b);
    },
    TIMEOUT_MS,
  );

  it(
    'when the only registry restarts, gracefully or not, with nothing saved',
    async () => {
      const port = await freePort();
      let registry = await startMuster([], { port });
      const { a, b, consumer } = await underLoad([registry.url]);
      for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
        await registry.program.stop(signal);
        await consumer.expectServedBy(a, b);
        registry = await startMuster([], { port });
        await expectWatchers([registry], 3);
        const all = { 'ORDERS/a': 'UP', 'ORDERS/b': 'UP', 'SHOP/shop-1': 'UP' };
        await eventually(async () => expect(await registry.listed()).toEqual(all), 60_000);
      }
      await a.stop();
      await consumer.sees('b');
      await consumer.expectServedBy(b);
      expect((await consumer.report()).views.map(({ ids }) => ids.join())).toEqual(['a,b', 'b']);
    },
    TIMEOUT_MS,
  );

  it(
    'when one node of three dies, and a crash is still noticed afterwards',
    async () => {
      const ports = [await freePort(), await freePort(), await freePort()];
      const urls = ports.map((port) => urlAt(port));
      const peers = [`--eureka.client.service-url.defaultZone=${urls.join()}`];
      const nodes = await Promise.all(ports.map((port) => startMuster(peers, { port })));
      await eventually(() => Promise.all(nodes.map((node) => node.listed())), 60_000);
      const { a, b, consumer } = await underLoad(urls, ['GET']);
      await expectWatchers(nodes, 3);
      const watchers = await Promise.all(nodes.map((node) => figure(node, 'muster_watchers')));
      const [busiest] = nodes.splice(watchers.indexOf(Math.max(...watchers)), 1);
      await busiest!.program.stop('SIGKILL');
      await expectWatchers(nodes, 3);
      // The test expects that no provider is marked as crashed, so it has no event to wait for and must sleep.
      await sleep(CRASH_GRACE_MS + 1000);
      await consumer.expectServedBy(a, b);
      await a.stop('SIGKILL');
      await consumer.sees('b');
      for (const node of nodes)
        await eventually(async () => expect((await node.listed())['ORDERS/a']).toBe('DOWN'));
      await consumer.expectServedBy(b);
      expect((await consumer.report()).views.map(({ ids }) => ids.join())).toEqual(['a,b', 'b']);
    },
    TIMEOUT_MS,
  );
});
