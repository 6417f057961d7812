// Tests a deployment in the middle of an upgrade, where servers and clients of the latest release ("old") run
// together with those of the current code ("new").
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { startRedis } from '../faults/redis/servers.js';
import { startConsumer, startProvider } from '../faults/support/services.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import type { RegistryHttp } from '../support/registry-http.js';
import { RELEASE } from './build-release.mjs';

const OLD = { root: RELEASE };
const NEW = {};
const OVERRIDE = 'apps/STOCK/s1/status';

jest.setTimeout(180_000);
afterEach(stopPrograms);

const expectStock = (node: RegistryHttp, status: string | undefined) =>
  eventually(async () => expect((await node.listed())['STOCK/s1']).toBe(status), 20_000);

describe.each(['peers', 'Redis'])('an old node and a new one, joined by %s', (kind) => {
  async function startNodes() {
    const ports = [await freePort(), await freePort()];
    const joined =
      kind === 'Redis'
        ? `--muster.cluster.redis.url=${(await startRedis()).url}`
        : `--eureka.client.service-url.defaultZone=${ports.map((port) => urlAt(port)).join()}`;
    const nodes = await Promise.all(
      [OLD, NEW].map((build, n) => startMuster([joined], { ...build, port: ports[n] })),
    );
    await eventually(() => Promise.all(nodes.map((node) => node.listed())), 60_000);
    expect(nodes.map(({ program }) => program.child.spawnargs[1].startsWith(RELEASE))).toEqual([true, false]);
    return nodes;
  }

  it('pass each kind of write both ways', async () => {
    const nodes = await startNodes();
    for (const [one, other] of [nodes, nodes.toReversed()]) {
      await one.register('STOCK', 's1');
      await expectStock(other, 'UP');
      await other.send('PUT', `${OVERRIDE}?value=OUT_OF_SERVICE`);
      await expectStock(one, 'OUT_OF_SERVICE');
      await one.send('DELETE', `${OVERRIDE}?value=UP`);
      await expectStock(other, 'UP');
      await other.send('DELETE', 'apps/STOCK/s1');
      await expectStock(one, undefined);
    }
  });

  it("keep an override's author on the new node when the old one writes the record again", async () => {
    const [oldNode, newNode] = await startNodes();
    await newNode.register('STOCK', 's1');
    await newNode.send('PUT', `${OVERRIDE}?value=OUT_OF_SERVICE`);
    await expectStock(oldNode, 'OUT_OF_SERVICE');
    await oldNode.send('PUT', 'apps/STOCK/s1/metadata?owner=x');
    await eventually(() =>
      expect(newNode.program.output).toContain('STOCK/s1 had its metadata edited through a peer: owner.'),
    );
    expect(newNode.program.output).not.toContain('STOCK/s1 registered again');
    expect(await newNode.json('muster/dashboard/instance?app=STOCK&id=s1')).toMatchObject({
      overrideBy: '127.0.0.1',
    });
  });

  it('fail no call between old and new clients, through stops and kills', async () => {
    const [oldNode, newNode] = await startNodes();
    const [a, b, c, d, e] = await Promise.all([
      startProvider('a', [newNode.url], OLD),
      startProvider('b', [oldNode.url], NEW),
      startProvider('c', [newNode.url], OLD),
      startProvider('d', [oldNode.url], NEW),
      startProvider('e', [newNode.url], NEW),
    ]);
    const consumers = await Promise.all([
      startConsumer([newNode.url], ['GET'], { ...OLD, env: { EUREKA_INSTANCE_INSTANCEID: 'shop-2' } }),
      startConsumer([oldNode.url], ['GET'], NEW),
    ]);
    for (const consumer of consumers) await consumer.expectServedBy(a, b, c, d, e);

    const steps = [
      [a, 'SIGTERM', ['b', 'c', 'd', 'e']],
      [b, 'SIGTERM', ['c', 'd', 'e']],
      [c, 'SIGKILL', ['d', 'e']],
      [d, 'SIGKILL', ['e']],
    ] as const;
    for (const [provider, signal, left] of steps) {
      const at = Date.now();
      provider.signal(signal);
      for (const consumer of consumers) {
        // The change must have been pushed, because polling or an expiring lease would take 30 s or more.
        expect((await consumer.sees(...left)) - at).toBeLessThan(10_000);
        await consumer.expectServedBy(e);
      }
    }
  });
});

it('a new eviction leader on Redis evicts once, when the old node would', async () => {
  const joined = [`--muster.cluster.redis.url=${(await startRedis()).url}`];
  const leader = await startMuster(joined, NEW);
  await eventually(
    async () => expect((await leader.json('muster/health')).components.redis.details.judge).toBe(true),
    20_000,
  );
  const old = await startMuster(joined, OLD);
  await eventually(() => old.listed(), 20_000);
  // The new node lets this lease expire after 5 s, and the old node after 8 s.
  await old.register('STOCK', 's1', { leaseInfo: { renewalIntervalInSecs: 2, durationInSecs: 4 } });
  await expectStock(leader, 'UP');
  for (const node of [old, leader]) await expectStock(node, undefined);
  expect(leader.program.output.match(/STOCK\/s1 was evicted/g)).toHaveLength(1);
});

it('a node keeps its saved state through an upgrade and a rollback', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'muster-upgrade-'));
  const port = await freePort();
  const saved: Record<string, string> = {};
  try {
    for (const [n, build] of [OLD, NEW, OLD].entries()) {
      const node = await startMuster([], { ...build, cwd, port });
      await eventually(async () => expect(await node.listed()).toEqual(saved));
      await node.register('STOCK', `s${n}`);
      await node.send('PUT', `apps/STOCK/s${n}/status?value=OUT_OF_SERVICE`);
      saved[`STOCK/s${n}`] = 'OUT_OF_SERVICE';
      await node.program.stop();
    }
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
});
