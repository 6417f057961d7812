import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { freePort, type Program } from '../support/processes.js';
import { canary } from '../support/split-records.js';
import { cleanUp } from './support/folders.js';
import { soon } from './support/http.js';
import { START_MS, startEurekaServer } from './support/java.js';
import { serve } from './support/muster.js';
import { RegistryApi } from './support/registry-api.js';
import { expectChangesToFlow } from './support/replication.js';

jest.setTimeout(START_MS);

// The two nodes need different addresses, because Java Eureka tells peers apart by host name and ignores the port.
const HOSTS = { Muster: '127.0.0.2', Java: '127.0.0.3' };
type Name = keyof typeof HOSTS;
const DIRECTIONS: [Name, Name][] = [
  ['Muster', 'Java'],
  ['Java', 'Muster'],
];

describe('Muster with a Java peer', () => {
  const nodes = {} as Record<Name, RegistryApi>;
  let muster: Program;

  function settings(name: Name) {
    return [
      `--server.address=${HOSTS[name]}`,
      `--server.port=${new URL(nodes[name].url).port}`,
      '--spring.application.name=registry',
      `--eureka.instance.hostname=${HOSTS[name]}`,
      `--eureka.client.service-url.defaultZone=${nodes.Muster.url}/,${nodes.Java.url}/`,
      '--eureka.instance.lease-renewal-interval-in-seconds=1',
      '--eureka.server.use-read-only-response-cache=false',
      '--eureka.server.peer-node-connect-timeout-ms=20000',
      '--eureka.server.peer-node-read-timeout-ms=20000',
    ];
  }

  /**
   * Returns an API whose writes are marked as replication. The node applies such writes without forwarding them, so a
   * test can make the two nodes differ.
   */
  const only = (name: Name) =>
    new RegistryApi(nodes[name].url, { headers: { 'x-netflix-discovery-replication': 'true' } });

  const expectOn = (name: Name, id: string, fields: Record<string, unknown>) =>
    soon(async () => expect(await nodes[name].instance('ORDERS', id)).toMatchObject(fields));

  async function renewAsAClient(name: Name, id: string) {
    const { lastDirtyTimestamp } = await nodes[name].instance('ORDERS', id);
    const query = `status=UP&lastDirtyTimestamp=${lastDirtyTimestamp}`;
    const { status } = await nodes[name].send('PUT', `apps/ORDERS/${id}?${query}`);
    if (status === 404) await nodes[name].register('ORDERS', id, { lastDirtyTimestamp: `${Date.now()}` });
  }

  /** Keeps sending the instance's heartbeats to the node `home` until both nodes list it as UP with no override. */
  const expectBackInService = (home: Name, id: string) =>
    soon(async () => {
      await renewAsAClient(home, id);
      for (const node of Object.values(nodes)) {
        expect(await node.instance('ORDERS', id)).toMatchObject({
          status: 'UP',
          overriddenStatus: 'UNKNOWN',
        });
      }
    });

  beforeAll(async () => {
    for (const [name, host] of Object.entries(HOSTS)) {
      nodes[name] = new RegistryApi(`http://${host}:${await freePort(host)}/eureka`);
    }
    muster = serve(settings('Muster'));
    await soon(() => nodes.Muster.instances());
    await only('Muster').register('ORDERS', 'early');
    for (const [id, version] of Object.entries({ stable: '1', held: '2', 'held-and-back': '2' }))
      await only('Muster').register('SHOP', id, { metadata: { version } });
    expect((await nodes.Muster.send('PUT', 'muster/splits/SHOP', canary(0))).status).toBe(200);
    // By default a starting Java node copies only the instances that are UP.
    await startEurekaServer('eureka-server', [
      ...settings('Java'),
      '--eureka.client.filter-only-up-instances=false',
    ]);
  });
  afterAll(cleanUp);

  it("Java copies Muster's registry when it starts", async () => {
    expect(await nodes.Java.instance('ORDERS', 'early')).toMatchObject({ status: 'UP' });
  });

  it('a hold that Java has copied ends on both nodes, even if the instance has registered on Java since', async () => {
    expect(await nodes.Java.instance('SHOP', 'held')).toMatchObject({ status: 'OUT_OF_SERVICE' });
    const lastDirtyTimestamp = `${Date.now()}`;
    await nodes.Java.register('SHOP', 'held-and-back', { metadata: { version: '2' }, lastDirtyTimestamp });
    await soon(async () => {
      expect(await nodes.Muster.instance('SHOP', 'held-and-back')).toMatchObject({ lastDirtyTimestamp });
      expect((await nodes.Muster.send('GET', 'muster/splits/SHOP')).text).toContain('A Java Eureka node');
    });

    await nodes.Muster.write('DELETE', 'muster/splits/SHOP');
    await soon(async () => {
      for (const node of Object.values(nodes)) {
        for (const id of ['held', 'held-and-back']) {
          const { status, metadata } = await node.instance('SHOP', id);
          expect([id, status, metadata]).toEqual([id, 'UP', { version: '2' }]);
        }
      }
    });
  });

  it.each(DIRECTIONS)('every kind of change flows from %s to %s', async (from, to) => {
    await expectChangesToFlow(nodes[from], nodes[to], `from-${from}`);
  });

  it.each(DIRECTIONS)('a heartbeat on %s brings %s an instance that it lacks', async (from, to) => {
    const id = `gap-on-${to}`;
    await only(from).register('ORDERS', id);
    await nodes[from].write('PUT', `apps/ORDERS/${id}`);
    await expectOn(to, id, { status: 'UP' });
  });

  it.each(DIRECTIONS)('a heartbeat on %s brings back the newer record that %s has', async (from, to) => {
    const id = `newer-on-${to}`;
    await nodes[from].register('ORDERS', id, { lastDirtyTimestamp: '1000' });
    await expectOn(to, id, { lastDirtyTimestamp: '1000' });
    await only(to).register('ORDERS', id, { lastDirtyTimestamp: '2000', metadata: { copy: 'newer' } });
    await nodes[from].write('PUT', `apps/ORDERS/${id}`);
    await expectOn(from, id, { lastDirtyTimestamp: '2000', metadata: { copy: 'newer' } });
  });

  it.each(DIRECTIONS)(
    'an override removed on %s with no value ends with the instance up on %s',
    async (from, to) => {
      const id = `restored-on-${from}`;
      await nodes[from].register('ORDERS', id);
      await expectOn(to, id, { status: 'UP' });
      await nodes[from].write('PUT', `apps/ORDERS/${id}/status?value=OUT_OF_SERVICE`);
      await expectOn(to, id, { status: 'OUT_OF_SERVICE' });
      await nodes[from].write('DELETE', `apps/ORDERS/${id}/status`);
      await expectOn(to, id, { overriddenStatus: 'UNKNOWN' });

      await renewAsAClient(from, id);
      for (const name of [from, to]) await expectOn(name, id, { status: 'UP', overriddenStatus: 'UNKNOWN' });
    },
  );

  it.each(DIRECTIONS)('an instance drained and edited on %s can be put back on %s', async (home, other) => {
    const id = `edited-on-${home}`;
    await nodes[home].register('ORDERS', id);
    await expectOn(other, id, { status: 'UP' });
    await nodes[home].write('PUT', `apps/ORDERS/${id}/status?value=OUT_OF_SERVICE`);
    await expectOn(other, id, { status: 'OUT_OF_SERVICE' });
    await nodes[home].write('PUT', `apps/ORDERS/${id}/metadata?reason=repair`);
    await expectOn(other, id, { status: 'OUT_OF_SERVICE', metadata: { reason: 'repair' } });

    await nodes[other].write('DELETE', `apps/ORDERS/${id}/status`);
    await expectOn(home, id, { overriddenStatus: 'UNKNOWN' });
    await expectBackInService(home, id);
  });

  it('Java can read what only Muster would have accepted', async () => {
    const odd = {
      'a/b é': { port: 8080, dataCenterInfo: { name: 'MyOwn', metadata: {} }, unheardOf: { a: [1] } },
      amazon: { dataCenterInfo: { name: 'Amazon' }, metadata: { 'a b': '\u2028🚀' } },
    };
    for (const [id, fields] of Object.entries(odd)) await nodes.Muster.register('ODD', id, fields);
    await soon(async () => {
      const onJava = (await nodes.Java.instances()).filter(({ app }) => app === 'ODD');
      expect(Object.fromEntries(onJava.map((instance) => [instance.instanceId, instance]))).toMatchObject({
        'a/b é': { port: { $: 8080 } },
        amazon: odd.amazon,
      });
    });
  });

  it.each(DIRECTIONS)('a burst on %s that fills several batches reaches %s whole', async (from, to) => {
    const app = `BURST-${from.toUpperCase()}`;
    await Promise.all(
      [0, 1, 2, 3].map(async (lane) => {
        for (let n = 0; n < 100; n++) await nodes[from].register(app, `${app}-${lane}-${n}`);
      }),
    );
    await soon(async () =>
      expect((await nodes[to].instances()).filter((each) => each.app === app)).toHaveLength(400),
    );
  });

  it('register, cancel and register again on Muster leaves the instance on Java', async () => {
    await nodes.Muster.register('ORDERS', 'restarted', { lastDirtyTimestamp: '1000' });
    await nodes.Muster.write('DELETE', 'apps/ORDERS/restarted');
    await nodes.Muster.register('ORDERS', 'restarted', { lastDirtyTimestamp: '2000' });
    await nodes.Muster.register('ORDERS', 'after-restart');
    await expectOn('Java', 'after-restart', { status: 'UP' });
    await expectOn('Java', 'restarted', { lastDirtyTimestamp: '2000' });
  });

  it.each(DIRECTIONS)('%s reports %s as an available replica', async (name, peer) => {
    await soon(async () => {
      const status = await (await fetch(`${nodes[name].url}/status`)).text();
      expect(/<available-replicas>([^<]*)/.exec(status)?.[1]).toContain(nodes[peer].url);
    });
  });

  it('a new Muster copies all of Java before it answers: every status, and overrides that then hold', async () => {
    await muster.stop();
    await nodes.Java.register('ORDERS', 'down', { status: 'DOWN' });
    for (const id of ['drained', 'drained-at-Muster', 'drained-at-Java']) {
      await nodes.Java.register('ORDERS', id);
      await nodes.Java.write('PUT', `apps/ORDERS/${id}/status?value=OUT_OF_SERVICE`);
    }
    const summary = async (name: Name) =>
      (await nodes[name].instances())
        .filter(({ app }) => app !== 'REGISTRY')
        .map(({ instanceId, status, overriddenStatus }) => `${instanceId} ${status} ${overriddenStatus}`)
        .toSorted();

    await soon(async () =>
      expect(await summary('Java')).toContain('drained-at-Java OUT_OF_SERVICE OUT_OF_SERVICE'),
    );

    muster = serve(settings('Muster'));
    expect(await soon(() => summary('Muster'))).toEqual(await summary('Java'));

    await nodes.Muster.register('ORDERS', 'drained');
    expect(await nodes.Muster.instance('ORDERS', 'drained')).toMatchObject({ status: 'OUT_OF_SERVICE' });
  });

  it.each(['Muster', 'Java'] as const)(
    'a copied override can be removed from an instance that renews on %s',
    async (home) => {
      const id = `drained-at-${home}`;
      // Java retries the writes that it could not send while Muster was stopped, and a late one would set the override
      // again. They are ahead of this registration in Java's queue.
      await nodes.Java.register('ORDERS', `after-${id}`);
      await expectOn('Muster', `after-${id}`, { status: 'UP' });
      await nodes.Muster.write('DELETE', `apps/ORDERS/${id}/status`);
      await expectOn('Java', id, { overriddenStatus: 'UNKNOWN' });
      await expectBackInService(home, id);
    },
  );
});
