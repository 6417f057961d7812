// These tests freeze or cut off a registry node to which some instances have their change streams open. The nodes and
// the instances are real processes with default settings.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { TcpRelay } from '../support/tcp-relay.js';
import { startRedis } from './redis/servers.js';
import { startConsumer, startProvider } from './support/services.js';

const relays: TcpRelay[] = [];

jest.setTimeout(180_000);
afterEach(async () => {
  await stopPrograms();
  await Promise.all(relays.splice(0).map((relay) => relay.close()));
});

async function relayTo(port: number) {
  relays.push(await TcpRelay.to(port));
  return relays.at(-1)!;
}

/**
 * Starts two registry nodes, `far` and `near`, whose connection can be cut through the relays in `links`. Providers
 * `a` and `b` prefer `far` but know both nodes, `c` uses `near`, and those in `withOneUrl` know only `far`.
 */
async function startZones(kind: string, withOneUrl: string[] = []) {
  const ports = [await freePort(), await freePort()];
  const redis = kind === 'Redis' ? await startRedis() : undefined;
  const links = redis ? [await relayTo(redis.port)] : [await relayTo(ports[1]), await relayTo(ports[0])];
  const joined = redis
    ? [links[0].port, redis.port].map((port) => `--muster.cluster.redis.url=redis://127.0.0.1:${port}`)
    : links.map(({ port }) => `--eureka.client.service-url.defaultZone=${urlAt(port)}`);
  const [far, near] = await Promise.all(ports.map((port, n) => startMuster([joined[n]], { port })));
  await eventually(() => Promise.all([far, near].map((node) => node.listed())), 60_000);
  const env = {
    EUREKA_CLIENT_AVAILABILITYZONES_USEAST1: 'far,near',
    EUREKA_CLIENT_SERVICEURL_FAR: far.url,
    EUREKA_CLIENT_SERVICEURL_NEAR: near.url,
  };
  const providers = await Promise.all([
    startProvider('a', [far.url], { env }),
    startProvider('b', [far.url], { env }),
    startProvider('c', [near.url]),
    ...withOneUrl.map((id) => startProvider(id, [far.url])),
  ]);
  const consumer = await startConsumer([near.url], ['GET'], { env: { MUSTER_LOADBALANCER_HEDGING: 'true' } });
  await consumer.expectServedBy(...providers);
  await eventually(async () =>
    expect((await far.send('GET', 'muster/prometheus')).text).toContain(
      `muster_watchers ${2 + withOneUrl.length}`,
    ),
  );
  return { far, near, links, providers, consumer };
}

/**
 * Reports the instances as not answering once a second, as a client would that calls a slow route on them. Each
 * character of `ids` is one instance's id.
 */
async function keepReporting(node: MusterProcess, ids: string, seconds: number) {
  for (let second = 0; second < seconds; second++) {
    await node.send('POST', 'muster/failure-reports', {
      instances: [...ids].map((instanceId) => ({ app: 'ORDERS', instanceId })),
    });
    await sleep(1000);
  }
}

const healthOf = async (node: MusterProcess, part: string) =>
  (await node.json('muster/health')).components[part].status;

describe.each([
  ['peers', 'peers'],
  ['Redis', 'redis'],
])('two nodes joined by %s', (kind, part) => {
  it('list providers as DOWN within 10 s when they freeze or die with their node, and not the live ones beside them', async () => {
    // Providers d, e and f know only the far node, like services that a load balancer keeps on one node.
    const { far, near, providers, consumer } = await startZones(kind, ['d', 'e', 'f']);
    const zone = [far.program, providers[0], providers[3]];
    const frozenAt = Date.now();
    for (const program of zone) program.signal('SIGSTOP');
    providers[5].signal('SIGKILL');
    const [downAt] = await Promise.all([consumer.sees('b', 'c', 'e'), keepReporting(near, 'be', 11)]);
    // The limit is 10 s plus the 0.8 s that the consumer waits at least before it reports an unanswered call.
    expect(downAt - frozenAt).toBeLessThan(10_800);

    for (const program of zone) program.signal('SIGCONT');
    await consumer.sees(...'abcde');
    const { views, failures } = await consumer.report();
    expect([views.filter(({ ids }) => !ids.includes('b') || !ids.includes('e')), failures]).toEqual([[], []]);
  });

  it('list no live provider as DOWN while only their link is cut, and say that they are degraded', async () => {
    const { far, near, links, consumer } = await startZones(kind);
    expect(await healthOf(far, part)).toBe('UP');
    for (const link of links) link.cut();
    await keepReporting(near, 'a', 11);
    await eventually(async () => expect(await healthOf(far, part)).toBe('DEGRADED'));

    for (const link of links) link.heal();
    await eventually(async () => expect(await healthOf(far, part)).toBe('UP'), 30_000);
    expect((await consumer.report()).views).toHaveLength(1);
  });
});
