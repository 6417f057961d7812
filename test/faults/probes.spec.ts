import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { whenOpen } from '../support/cluster-contract.js';
import { eventually } from '../support/eventually.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../support/registry-app.js';
import { answering, closeStubs, stubServer } from '../support/stub-servers.js';
import { startRedis } from './redis/servers.js';

afterEach(async () => {
  await closeRegistries();
  await Promise.all([closeStubs(), stopPrograms()]);
});

const probe = (name: string, port: number, path = '') => ({
  [`muster.probes.${name}.targets`]: `127.0.0.1:${port}`,
  [`muster.probes.${name}.interval`]: '1s',
  ...(path && { [`muster.probes.${name}.http-path`]: path }),
});

/**
 * Starts two registry nodes that run health checks on the same target. Node 0 requests the path `/0` and node 1 the
 * path `/1`, so that a test can decide for each node whether its check passes.
 */
async function twoNodes(kind: string, targetPort: number) {
  const ports = [await freePort(), await freePort()];
  const joined =
    kind === 'Redis'
      ? { 'muster.cluster.redis.url': (await startRedis()).url }
      : {
          'eureka.client.service-url.defaultZone': ports.map((port) => urlAt(port)).join(),
          'eureka.client.register-with-eureka': false,
        };
  const nodes = await Promise.all(
    ports.map((port, n) =>
      startRegistry({
        port,
        keys: { ...joined, 'muster.cluster.start-wait': 0, ...probe('db', targetPort, `/${n}`) },
      }),
    ),
  );
  await Promise.all(nodes.map((node) => whenOpen(node)));
  return nodes;
}

describe('probes', () => {
  it('list what passes, show what fails, and contact nothing else', async () => {
    const other = await stubServer(answering(200));
    const [db, hung] = [await stubServer(answering(500)), await stubServer(() => {})];
    const moved = await stubServer(answering(302, '', { location: other.origin }));
    let contacts = 0;
    other.server.on('connection', () => contacts++);
    const registry = await startRegistry({
      keys: {
        ...probe('db', db.port),
        ...probe('hung', hung.port, '/'),
        ...probe('moved', moved.port, '/health'),
      },
    });
    await registry.register('DB', 'theirs', {
      hostName: '127.0.0.1',
      port: other.port,
      healthCheckUrl: other.origin,
    });
    await eventually(async () => {
      const { text } = await registry.send('GET', 'muster/dashboard/node');
      expect(text).toMatch(/Probe DB\S+Passes.*no result within 1000 ms.*it answered 302/);
    });
    expect([await registry.listed(), contacts]).toEqual([
      { [`DB/127.0.0.1:${db.port}`]: 'UP', 'DB/theirs': 'UP' },
      0,
    ]);
  });

  it.each([
    [{ 'muster.probes.db.targets': 'db' }, /muster.probes.db.targets .*host:port/],
    [{ 'muster.probes.db.targets': 'http://user:secret@db:1' }, /^(?!.*secret).*host:port/],
    [{ 'muster.probes.db.interval': '2s' }, /muster.probes.db.targets.*at least one/],
    [{ ...probe('db', 1, 'health') }, /http-path .*starts with/],
  ])('refuse %j', async (keys, problem) => {
    await expect(startRegistry({ keys })).rejects.toThrow(problem);
  });

  it.each(['peers', 'Redis'])(
    'among %s need one node that reaches a target, and do not flap',
    async (kind) => {
      let isAlive = true;
      const target = await stubServer(({ url }, response) =>
        response.writeHead(isAlive && url === '/0' ? 200 : 503).end(),
      );
      const nodes = await twoNodes(kind, target.port);
      const sizes = () => nodes.map(({ core }) => core.table.size);
      await eventually(() => expect(sizes()).toEqual([1, 1]));
      await sleep(5000);
      expect(nodes.map(({ core }) => core.table.changes.revision)).toEqual([1, 1]);
      isAlive = false;
      const diedAt = Date.now();
      await eventually(() => expect(sizes()).toEqual([0, 0]));
      expect(Date.now() - diedAt).toBeLessThan(3000);
    },
  );
});

describe('a drained target', () => {
  async function switchableTarget() {
    const state = { passing: ['/0', '/1'], checks: 0 };
    const { port } = await stubServer(({ url }, response) => {
      state.checks++;
      response.writeHead(state.passing.includes(url) ? 200 : 503).end();
    });
    const id = `127.0.0.1:${port}`;
    const isListed = (nodes: RegistryApp[], status: string) =>
      eventually(async () => {
        for (const node of nodes) expect(await node.listed()).toEqual({ [`DB/${id}`]: status });
      }, 20_000);
    const afterChecks = (count: number, from = state.checks) =>
      eventually(() => expect(state.checks).toBeGreaterThanOrEqual(from + count), 20_000);
    return { state, port, path: `apps/DB/${id}`, isListed, afterChecks };
  }

  it.each(['peers', 'Redis'])('among %s stays out across its restart, until it is restored', async (kind) => {
    const { state, port, path, isListed, afterChecks } = await switchableTarget();
    const nodes = await twoNodes(kind, port);
    await isListed(nodes, 'UP');
    await nodes[0].send('PUT', `${path}/status?value=OUT_OF_SERVICE`);
    await isListed(nodes, 'OUT_OF_SERVICE');
    const seen = new Set();
    for (const { core } of nodes) core.table.changes.subscribe(({ after }) => seen.add(after?.status));
    state.passing = [];
    await isListed(nodes, 'DOWN');
    // Eight checks by two nodes take longer than the target's lease, so the target would have expired by then.
    await afterChecks(8);
    state.passing = ['/1'];
    await isListed(nodes, 'OUT_OF_SERVICE');
    expect(seen).toEqual(new Set(['DOWN', 'OUT_OF_SERVICE']));
    await nodes[0].send('DELETE', `${path}/status`);
    await isListed(nodes, 'UP');
  });

  it('stays out, with its metadata, when the registry restarts while it is down', async () => {
    const { state, port, path, isListed } = await switchableTarget();
    const folder = mkdtempSync(join(tmpdir(), 'muster-probes-'));
    const start = () => startRegistry({ keys: { 'muster.storage.dir': folder, ...probe('db', port, '/0') } });
    try {
      const first = await start();
      await isListed([first], 'UP');
      await first.send('PUT', `${path}/status?value=OUT_OF_SERVICE`);
      await first.send('PUT', `${path}/metadata?weight=5`);
      state.passing = [];
      await isListed([first], 'DOWN');
      await first.close();
      state.passing = ['/0'];
      const second = await start();
      await isListed([second], 'OUT_OF_SERVICE');
      expect((await second.json(path)).instance.metadata).toEqual({ weight: '5' });
    } finally {
      await closeRegistries();
      rmSync(folder, { recursive: true });
    }
  });
});
