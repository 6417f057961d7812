import { copyFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import type { INestApplication } from '@nestjs/common';
import { DiscoveryClient } from '#discovery-client/index';
import { freePort, type Program } from '../support/processes.js';
import { writeCertificates } from './migration/certificates.js';
import { startNginx } from './migration/nginx.js';
import { Traffic } from './migration/traffic.js';
import { execute } from './support/builds.mjs';
import { expectNoLoss, startSpring, stopPlainSpring, watchForLoss, type Client } from './support/clients.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { getText, soon } from './support/http.js';
import { START_MS, startEurekaServer } from './support/java.js';
import { installMuster, serve } from './support/muster.js';
import { startNest } from './support/nest.js';
import { RegistryApi } from './support/registry-api.js';
import { expectChangesToFlow } from './support/replication.js';

jest.setTimeout(START_MS);

const HOSTS = { peer1: '127.0.0.2', peer2: '127.0.0.3' };
type Profile = keyof typeof HOSTS;
const PROFILES = Object.keys(HOSTS) as Profile[];
const FLEET = ['BILLING', 'GATEWAY', 'NEST', 'ORDERS'];
const PASSWORD = 'registry-s3cret';
const STORE_PASSWORD = 'store-s3cret';
const LOGIN = `eureka:${PASSWORD}`;

// Follows the procedure in docs/migration.md while real services use the registry. Each test is one step of the
// procedure, and starts from the state that the previous test left.
describe('replacing a secured two-node Spring Cloud Eureka behind nginx', () => {
  const cwd = temporaryFolder();
  const env: Record<string, string> = { REGISTRY_PASSWORD: PASSWORD, STORE_PASSWORD };
  const jvm = [
    `-Djavax.net.ssl.trustStore=${join(cwd, 'trust.p12')}`,
    `-Djavax.net.ssl.trustStorePassword=${STORE_PASSWORD}`,
  ];
  const nodes = {} as Record<Profile, RegistryApi>;
  const running = {} as Record<Profile, Program>;
  const fleet = {} as Record<'orders' | 'billing' | 'gateway', Client>;
  let ca: string;
  let proxy: RegistryApi;
  let command: string;
  let traffic: Traffic | undefined;
  let nest: INestApplication | undefined;
  const ordersAsNestSawThem: number[] = [];

  const muster = (...args: string[]) => execute(command, args, cwd, env);
  const withLogin = ({ url }: RegistryApi) => url.replace('//', `//${LOGIN}@`);

  async function startJavaNode(profile: Profile) {
    const args = [`--spring.profiles.active=${profile}`];
    running[profile] = await startEurekaServer('secured-eureka-server', args, { cwd, env, jvm });
  }

  async function replace(profile: Profile) {
    await running[profile].stop();
    await expectFleetToCarryOn();
    running[profile] = serve([`--spring.profiles.active=${profile}`], { command, cwd, env });
    expectWholeRegistry(await soon(() => nodes[profile].instances()));

    const target = ['--url', withLogin(nodes[profile]), '--ca', 'cert.pem'];
    expect(await muster('instances', ...target)).toMatch(/drained-1.*OUT_OF_SERVICE/);
    await soon(async () => expect(await muster('peers', ...target)).toMatch(/eureka\/ +available/));
    await expectFleetToCarryOn();
  }

  function expectWholeRegistry(instances: Record<string, unknown>[]) {
    const listed = instances
      .filter(({ app }) => app !== 'REGISTRY')
      .map(({ app, status }) => `${app} ${status}`);
    expect(listed.toSorted()).toEqual(
      [...FLEET.map((app) => `${app} UP`), 'DRAINED OUT_OF_SERVICE'].toSorted(),
    );
  }

  async function expectFleetToCarryOn() {
    await Promise.all([fleet.orders, fleet.billing].map((client) => expectNoLoss(client, FLEET)));
    expect(ordersAsNestSawThem).not.toContain(0);
    const { answered } = traffic;
    await soon(() => expect(traffic.answered + traffic.failures.length).toBeGreaterThan(answered));
    expect(traffic.failures).toEqual([]);
  }

  beforeAll(async () => {
    await copyFile(new URL('migration/application.yml', import.meta.url), join(cwd, 'application.yml'));
    await writeCertificates(cwd, ['127.0.0.1', ...Object.values(HOSTS)], STORE_PASSWORD);
    ca = await readFile(join(cwd, 'cert.pem'), 'utf8');
    const addresses: string[] = [];
    for (const profile of PROFILES) {
      const port = await freePort(HOSTS[profile]);
      env[`${profile.toUpperCase()}_PORT`] = `${port}`;
      addresses.push(`${HOSTS[profile]}:${port}`);
      nodes[profile] = new RegistryApi(`https://${addresses.at(-1)}/eureka`, { login: LOGIN, ca });
    }
    const nginx = await startNginx(cwd, addresses);
    proxy = new RegistryApi(`https://${nginx.address}/eureka`, { login: LOGIN, ca });
    [command] = await Promise.all([installMuster(), ...PROFILES.map(startJavaNode)]);

    const serviceUrl = (address: string) => `https://${LOGIN}@${address}/eureka/`;
    const startMember = (program: string, name: string, urls: string[], ...args: string[]) =>
      startSpring(program, urls.map(serviceUrl).join(','), name, args, { jvm });
    const routeByName = [
      '--spring.cloud.gateway.server.webflux.discovery.locator.enabled=true',
      '--spring.cloud.gateway.server.webflux.discovery.locator.lower-case-service-id=true',
    ];
    [fleet.orders, fleet.billing, fleet.gateway] = await Promise.all([
      startMember('spring-service', 'orders', addresses),
      startMember('feign-service', 'billing', [nginx.address], '--eureka.client.client-data-accept=compact'),
      startMember('spring-gateway', 'gateway', [nginx.address], ...routeByName),
    ]);
    nest = await startNest(withLogin(proxy), { client: { tls: { trustStore: join(cwd, 'cert.pem') } } });
  });

  afterAll(async () => {
    await traffic?.stop();
    await nest?.close();
    await cleanUp();
  });

  it('starts with calls flowing through the gateway and OpenFeign, and one instance out of service', async () => {
    await nodes.peer1.register('DRAINED', 'drained-1');
    await soon(() => nodes.peer2.write('PUT', 'apps/DRAINED/drained-1/status?value=OUT_OF_SERVICE'));
    for (const profile of PROFILES)
      await soon(async () => expectWholeRegistry(await nodes[profile].instances()));

    // The clients start to count lost services only now, because until this point the two Java nodes may have
    // disagreed about the newly registered instances.
    await Promise.all([fleet.orders, fleet.billing].map(watchForLoss));

    const url = `${fleet.gateway.url}/billing/call/orders`;
    await soon(async () => expect(await getText(url)).toBe('hello from orders'));
    const discovery = nest.get(DiscoveryClient);
    await soon(() => expect(discovery.getInstances('orders')).toHaveLength(1));
    discovery.watch('orders').subscribe(({ length }) => ordersAsNestSawThem.push(length));
    traffic = new Traffic(url, 'hello from orders');
    await expectFleetToCarryOn();
  });

  it("accepts the Java nodes' file as it is", async () => {
    const report = await muster('check', '--spring.profiles.active=peer1');
    expect(report).toMatch(/eureka\.instance\.hostname.*127\.0\.0\.2.*application\.yml/);
    expect(report).not.toContain('s3cret');
  });

  it('replaces the first node, and the fleet loses no instance and no call', async () => {
    await replace('peer1');
    expectWholeRegistry(await proxy.instances());
  });

  it('replicates both ways between Muster and the Java node, with login and TLS', async () => {
    await expectChangesToFlow(nodes.peer1, nodes.peer2, 'from-muster');
    await expectChangesToFlow(nodes.peer2, nodes.peer1, 'from-java');
  });

  it('keeps a Nest service up to date while nginx sends it to Java and Muster in turn', async () => {
    const discovery = nest.get(DiscoveryClient);
    await nodes.peer2.register('PASSING', 'passing-1');
    await soon(() => expect(discovery.getInstances('passing')).toHaveLength(1));
    await nodes.peer2.write('DELETE', 'apps/PASSING/passing-1');
    await soon(() => expect(discovery.getInstances('passing')).toEqual([]));
    await soon(async () => expect(await nodes.peer1.instance('PASSING', 'passing-1')).toBeUndefined());
  });

  it('replaces the second node, and the fleet loses no instance and no call', async () => {
    await replace('peer2');
    expectWholeRegistry(await proxy.instances());
  });

  it('keeps renewing the leases of the whole fleet on both nodes', async () => {
    const since = Date.now();
    for (const profile of PROFILES) {
      await soon(async () => {
        const instances = await nodes[profile].instances();
        for (const { app, instanceId } of instances.filter((each) => FLEET.includes(each.app))) {
          const { leaseInfo } = await nodes[profile].instance(app, instanceId);
          expect(leaseInfo.lastRenewalTimestamp).toBeGreaterThan(since);
        }
        expectWholeRegistry(instances);
      });
    }
  });

  it('still refuses callers without the password, and has logged no secret', async () => {
    for (const { url } of [nodes.peer1, nodes.peer2, proxy]) {
      for (const login of [undefined, 'eureka:wrong']) {
        expect(await new RegistryApi(url, { login, ca }).send('GET', 'apps')).toMatchObject({ status: 401 });
      }
    }
    for (const { output } of Object.values(running)) expect(output).not.toContain('s3cret');
  });

  it('lets the gateway route to a Spring service that joins afterwards, and drop it when it stops', async () => {
    const tls = [
      '--eureka.client.tls.enabled=true',
      `--eureka.client.tls.trust-store=file:${join(cwd, 'trust.p12')}`,
      `--eureka.client.tls.trust-store-password=${STORE_PASSWORD}`,
    ];
    const late = await startSpring('spring-service', withLogin(nodes.peer2), 'late', tls);
    const url = `${fleet.gateway.url}/late/hello`;
    await soon(async () => expect(await getText(url)).toBe('hello from late'));

    const { instanceId } = (await nodes.peer2.instances()).find(({ app }) => app === 'LATE');
    await stopPlainSpring(late.program, nodes.peer2, 'LATE', instanceId);
    await soon(async () => expect((await fetch(url)).status).toBe(404));
    await expectFleetToCarryOn();
  });

  it('can be undone: Java takes a node back and copies from Muster', async () => {
    await running.peer1.stop();
    // Java Eureka opens its port before it has copied the registry from its peer, so clients may briefly miss
    // services. Unlike the other steps, this step therefore does not check that they never do.
    await startJavaNode('peer1');
    await soon(async () => {
      await nodes.peer2.write('PUT', 'apps/DRAINED/drained-1');
      expectWholeRegistry(await nodes.peer1.instances());
    });
    await soon(async () =>
      expect(await getText(`${fleet.gateway.url}/orders/hello`)).toBe('hello from orders'),
    );
  });
});
