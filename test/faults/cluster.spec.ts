import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { whenOpen } from '../support/cluster-contract.js';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { peerKeys } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { TcpRelay } from '../support/tcp-relay.js';

const SLOW_MS = 120_000;
const INDEXES = [0, 1, 2];
const BULK = 3000;

describe('three server processes', () => {
  const folder = mkdtempSync(join(tmpdir(), 'muster-cluster-'));
  const nodes: MusterProcess[] = [];
  /** `links[from][to]` is the TCP relay through which node `from` reaches node `to`, so a test can cut any one link. */
  let links: TcpRelay[][];
  let ports: number[];
  let heartbeats: NodeJS.Timeout;
  /** The instances that every node is expected to list, as `APP/id`, with the expected status of each. */
  const wanted: Record<string, string> = { 'BRISK/staying': 'UP', 'BRISK/moving': 'UP' };
  /** The node to which each instance with a short lease sends its heartbeats. */
  const renewsOn = { staying: 0, moving: 2 };

  async function start(index: number, state = 'state') {
    const keys = peerKeys(
      links[index]!.map(({ port }) => port),
      {
        'muster.storage.dir': join(folder, `${state}-${index}`),
        'muster.cluster.start-wait': nodes[index] ? '1h' : '200ms',
        // A node drops the changes that it has queued for an unreachable peer after a second. The peer can then only
        // catch up through the comparison that repairs differences between nodes, which is what these tests are
        // about.
        'eureka.server.max-time-for-replication': 1000,
      },
    );
    const args = Object.entries(keys).map(([key, value]) => `--${key}=${value}`);
    nodes[index] = await startMuster(args, { port: ports[index] });
    return nodes[index];
  }

  const expectAgreement = (among = nodes) =>
    eventually(
      async () => {
        for (const node of among) expect(await node.listed()).toEqual(wanted);
      },
      60_000,
      250,
    );

  const expectOk = async (node: MusterProcess, method: string, path: string) =>
    expect(await node.status(method, path)).toBe(200);

  /** Registers three instances. Returns a function that changes them through a given node, to call during a fault. */
  async function prepare(app: string) {
    for (const id of ['cancelled', 'overridden', 'restarted']) {
      await nodes[0]!.register(app, id, { leaseInfo: { renewalIntervalInSecs: 300, durationInSecs: 900 } });
      wanted[`${app}/${id}`] = 'UP';
    }
    await expectAgreement();
    return async (node: MusterProcess) => {
      await expectOk(node, 'DELETE', `apps/${app}/cancelled`);
      await expectOk(node, 'DELETE', `apps/${app}/restarted`);
      await node.register(app, 'restarted', {
        status: 'STARTING',
        leaseInfo: { renewalIntervalInSecs: 300, durationInSecs: 900 },
      });
      await expectOk(node, 'PUT', `apps/${app}/overridden/status?value=OUT_OF_SERVICE`);
      delete wanted[`${app}/cancelled`];
      Object.assign(wanted, { [`${app}/overridden`]: 'OUT_OF_SERVICE', [`${app}/restarted`]: 'STARTING' });
    };
  }

  /** Waits until node 0 has dropped the changes that it had queued for the one peer that it cannot reach. */
  const untilWritesAreDropped = () =>
    eventually(
      async () => {
        const stats = (await nodes[0]!.json('status')).applicationStats;
        const lost = [1, 2].filter((n) => stats[`peer-${n}-last-error`] && stats[`peer-${n}-lag-ms`] === '0');
        expect(lost).toHaveLength(1);
      },
      60_000,
      100,
    );

  beforeAll(async () => {
    ports = await Promise.all(INDEXES.map(() => freePort()));
    links = await Promise.all(INDEXES.map(() => Promise.all(ports.map((port) => TcpRelay.to(port)))));
    await Promise.all(INDEXES.map((index) => start(index)));
    await Promise.all(nodes.map(whenOpen));
    const leaseInfo = { renewalIntervalInSecs: 1, durationInSecs: 3 };
    const beat = async (id: string, node: MusterProcess) =>
      (await node.status('PUT', `apps/BRISK/${id}`)) === 200 ||
      node.send('POST', 'apps/BRISK', registration('BRISK', id, { leaseInfo }));
    heartbeats = setInterval(() => {
      for (const [id, index] of Object.entries(renewsOn)) void beat(id, nodes[index]!).catch(() => {});
    }, 500);
  }, SLOW_MS);

  afterAll(async () => {
    clearInterval(heartbeats);
    await stopPrograms();
    await Promise.all(links.flat().map((link) => link.close()));
    rmSync(folder, { recursive: true, force: true });
  });

  it(
    'agree after one was cut off while both sides took writes',
    async () => {
      const [onMajority, onMinority] = [await prepare('MAJORITY'), await prepare('MINORITY')];
      const cut = [0, 1].flatMap((other) => [links[2]![other]!, links[other]![2]!]);
      for (const link of cut) link.cut();
      // Node 2 is now cut off. It must evict `moving`, whose heartbeats switch from node 2 to node 0, and must keep
      // `staying`, which has sent its heartbeats to node 0 all along.
      renewsOn.moving = 0;
      await onMajority(nodes[0]!);
      await onMinority(nodes[2]!);
      await eventually(
        async () => expect(await nodes[2]!.status('GET', 'apps/BRISK/moving')).toBe(404),
        60_000,
      );
      await untilWritesAreDropped();
      await expectOk(nodes[2]!, 'GET', 'apps/BRISK/staying');
      for (const link of cut) link.heal();
      await expectAgreement();
    },
    SLOW_MS,
  );

  it(
    'go round a cut link by way of the third',
    async () => {
      const write = await prepare('DETOUR');
      const cut = [links[0]![2]!, links[2]![0]!];
      for (const link of cut) link.cut();
      await write(nodes[0]!);
      await expectAgreement();
      for (const link of cut) link.heal();
    },
    SLOW_MS,
  );

  it(
    'agree after one was stopped with SIGSTOP for longer than a lease',
    async () => {
      const write = await prepare('FROZEN');
      nodes[1]!.program.signal('SIGSTOP');
      await write(nodes[0]!);
      await expectAgreement([nodes[0]!, nodes[2]!]);
      await untilWritesAreDropped();
      nodes[1]!.program.signal('SIGCONT');
      await expectAgreement();
    },
    SLOW_MS,
  );

  it(
    'keep an acknowledged override that only a killed node had, and not what its saved state has missed',
    async () => {
      const write = await prepare('KILLED');
      await prepare('LAST');
      const cut = [0, 1].flatMap((other) => [links[2]![other]!, links[other]![2]!]);
      for (const link of cut) link.cut();
      await expectOk(nodes[2]!, 'PUT', 'apps/LAST/overridden/status?value=DOWN');
      wanted['LAST/overridden'] = 'DOWN';
      await nodes[2]!.program.stop('SIGKILL');
      for (const link of cut) link.heal();
      await write(nodes[0]!);
      await untilWritesAreDropped();
      await start(2);
      await expectAgreement();
    },
    SLOW_MS,
  );

  it(
    'never show a part of 3,000 instances on a node that was killed and has lost its disk',
    async () => {
      await nodes[1]!.program.stop('SIGKILL');
      const ids = Array.from({ length: BULK }, (_, n) => `i${n}`);
      const replicationList = ids.map((id) => ({
        action: 'Register',
        appName: 'BULK',
        id,
        instanceInfo: registration('BULK', id).instance,
      }));
      await nodes[0]!.send('POST', 'peerreplication/batch/', { replicationList });
      for (const id of ids) wanted[`BULK/${id}`] = 'UP';
      await expectAgreement([nodes[0]!, nodes[2]!]);
      await untilWritesAreDropped();

      const node = await start(1, 'new-disk');
      let first = await node.send('GET', 'apps');
      while (first.status !== 200) {
        expect(first.status).toBe(403);
        first = await node.send('GET', 'apps');
      }
      expect(first.text.match(/"app":"BULK"/g)).toHaveLength(BULK);
      await expectAgreement();
    },
    SLOW_MS,
  );
});
