import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { eventually } from './eventually.js';
import { freePort } from './processes.js';
import type { RegistryHttp } from './registry-http.js';
import { canary, holdCanary } from './split-records.js';

export interface ClusterNode extends RegistryHttp {
  /** Shuts the node down gracefully. */
  close(): Promise<unknown>;
}

/** Starts one node with no saved state on `port`, joined to the nodes on `ports`, which include its own. */
export type StartNode = (port: number, ports: number[], othersAreReady: boolean) => Promise<ClusterNode>;

const DIRTY = 1_700_000_000_000;

export const whenOpen = (node: RegistryHttp) => eventually(() => node.json('apps'), 20_000);

/** Declares the tests that every kind of cluster must pass, whether its nodes are joined as peers or through Redis. */
export function describeCluster(title: string, startNode: StartNode) {
  describe(title, () => {
    let ports: number[];
    let nodes: [ClusterNode, ClusterNode, ClusterNode];

    beforeAll(async () => {
      ports = await Promise.all([freePort(), freePort(), freePort()]);
      nodes = (await Promise.all(ports.map((port) => startNode(port, ports, false)))) as typeof nodes;
      await Promise.all(nodes.map(whenOpen));
    }, 60_000);
    afterAll(() => Promise.all(nodes.map((node) => node.close())));

    /**
     * Waits until every node lists exactly the instances in `wanted` for the application. `wanted` maps each id to its
     * status.
     */
    const expectEverywhere = (app: string, wanted: Record<string, string>) =>
      eventually(async () => {
        for (const node of nodes) {
          const listed = Object.entries(await node.listed()).filter(([key]) => key.startsWith(`${app}/`));
          expect(Object.fromEntries(listed.map(([key, status]) => [key.split('/')[1], status]))).toEqual(
            wanted,
          );
        }
      }, 20_000);

    it('lists a registration on every node, and a cancel through another node removes it', async () => {
      await nodes[0].register('PLAIN', 'one', { metadata: { zone: 'a' } });
      await expectEverywhere('PLAIN', { one: 'UP' });
      expect((await nodes[2].json('apps/PLAIN/one')).instance.metadata.zone).toBe('a');
      expect(await nodes[1].status('PUT', `apps/PLAIN/one?status=UP&lastDirtyTimestamp=${DIRTY}`)).toBe(200);
      expect(await nodes[2].status('DELETE', 'apps/PLAIN/one')).toBe(200);
      await expectEverywhere('PLAIN', {});
    });

    it('keeps an override through a registration elsewhere, and brings the own status back on its removal', async () => {
      await nodes[0].register('DRAIN', 'one');
      await expectEverywhere('DRAIN', { one: 'UP' });
      await nodes[1].send('PUT', 'apps/DRAIN/one/status?value=OUT_OF_SERVICE');
      await nodes[0].register('DRAIN', 'one', { lastDirtyTimestamp: DIRTY + 1 });
      await expectEverywhere('DRAIN', { one: 'OUT_OF_SERVICE' });
      await nodes[2].send('DELETE', 'apps/DRAIN/one/status');
      await expectEverywhere('DRAIN', { one: 'UP' });
      await nodes[0].register('DRAIN', 'one', { lastDirtyTimestamp: DIRTY + 1 });
      await nodes[0].register('DRAIN', 'two');
      await expectEverywhere('DRAIN', { one: 'UP', two: 'UP' });
    });

    it('puts a metadata edit in the next delta of every node', async () => {
      await nodes[0].register('WEIGHED', 'one');
      await nodes[0].send('PUT', 'apps/WEIGHED/one/metadata?weight=40');
      await eventually(async () => {
        for (const node of nodes)
          expect((await node.send('GET', 'apps/delta')).text).toContain('"weight":"40"');
      });
    });

    it('follows a split that is set, changed and cleared through different nodes', async () => {
      await holdCanary(nodes[0], 'SPLIT');
      await expectEverywhere('SPLIT', { stable: 'UP', canary: 'OUT_OF_SERVICE' });
      expect(await nodes[1].status('PUT', 'muster/splits/SPLIT', canary(100))).toBe(200);
      await expectEverywhere('SPLIT', { stable: 'OUT_OF_SERVICE', canary: 'UP' });
      const report = await nodes[1].json('muster/splits/SPLIT');
      expect([await nodes[2].json('muster/splits/SPLIT'), report.warnings]).toEqual([report, []]);
      expect(await nodes[2].status('DELETE', 'muster/splits/SPLIT')).toBe(200);
      await expectEverywhere('SPLIT', { stable: 'UP', canary: 'UP' });
    });

    it('ends with the instance after register, cancel, register in quick succession', async () => {
      const ids = Array.from({ length: 10 }, (_, n) => `i${n}`);
      for (const id of ids) {
        await nodes[0].register('BOUNCE', id, { status: 'STARTING' });
        await nodes[0].send('DELETE', `apps/BOUNCE/${id}`);
        await nodes[0].register('BOUNCE', id);
      }
      await expectEverywhere('BOUNCE', Object.fromEntries(ids.map((id) => [id, 'UP'])));
    });

    it('settles on the later of two registrations made on different nodes at once', async () => {
      await Promise.all([
        nodes[1].register('RACE', 'one', { status: 'UP', lastDirtyTimestamp: DIRTY + 1 }),
        nodes[0].register('RACE', 'one', { status: 'STARTING' }),
      ]);
      await expectEverywhere('RACE', { one: 'UP' });
    });

    it('shares heartbeats, and drops an instance everywhere once they stop', async () => {
      const leaseInfo = { renewalIntervalInSecs: 1, durationInSecs: 2 };
      await nodes[0].register('LEASED', 'beating');
      const renewedAt = async (node: RegistryHttp) =>
        Number((await node.json('apps/LEASED/beating')).instance.leaseInfo.lastRenewalTimestamp);
      const beats = setInterval(() => {
        nodes[0].send('PUT', 'apps/LEASED/beating').catch(() => {});
      }, 200);
      try {
        await nodes[0].register('LEASED', 'silent', { leaseInfo });
        const registeredAt = await renewedAt(nodes[0]);
        await eventually(async () => {
          for (const node of nodes) expect(await renewedAt(node)).toBeGreaterThan(registeredAt + 1000);
        });
        await expectEverywhere('LEASED', { beating: 'UP' });
      } finally {
        clearInterval(beats);
      }
      await nodes[0].send('DELETE', 'apps/LEASED/beating');
    });

    it('serves all or nothing after a restart, with every status, override, edit and split', async () => {
      const wanted: Record<string, string> = {};
      for (let n = 0; n < 12; n++) {
        wanted[`i${n}`] = ['UP', 'DOWN', 'STARTING'][n % 3]!;
        await nodes[n % 3]!.register('KEPT', `i${n}`, { status: wanted[`i${n}`] });
      }
      await expectEverywhere('KEPT', wanted);
      await nodes[0].send('PUT', 'apps/KEPT/i3/metadata?weight=7');
      // The node is stopped right after these edits, to check that it passes them on before it exits.
      await nodes[1].send('PUT', 'apps/KEPT/i0/status?value=OUT_OF_SERVICE');
      await holdCanary(nodes[1], 'HELD');
      await nodes[1].close();
      await nodes[0].send('DELETE', 'apps/KEPT/i1');
      await eventually(async () => {
        expect((await nodes[0].listed())['KEPT/i0']).toBe('OUT_OF_SERVICE');
        expect((await nodes[0].listed())['HELD/canary']).toBe('OUT_OF_SERVICE');
        expect(await nodes[2].listed()).toEqual(await nodes[0].listed());
      });
      const before = await nodes[0].listed();

      nodes[1] = await startNode(ports[1]!, ports, true);
      let status = await nodes[1].status('GET', 'apps');
      while (status !== 200) {
        expect(status).toBe(403);
        status = await nodes[1].status('GET', 'apps');
      }
      expect(await nodes[1].listed()).toEqual(before);
      expect((await nodes[1].json('apps/KEPT/i0')).instance.overriddenStatus).toBe('OUT_OF_SERVICE');
      expect((await nodes[1].json('apps/KEPT/i3')).instance.metadata.weight).toBe('7');
    });
  });
}
