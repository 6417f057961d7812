import { copyFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { freePort, type Program } from '../support/processes.js';
import { writeCertificates } from './migration/certificates.js';
import { startNginx } from './migration/nginx.js';
import { Traffic } from './migration/traffic.js';
import { startSpring, type Client } from './support/clients.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { getJson, getText, soon } from './support/http.js';
import { START_MS, startEurekaServer } from './support/java.js';
import { installMuster, serve } from './support/muster.js';
import { RegistryApi } from './support/registry-api.js';
import { expectChangesToFlow } from './support/replication.js';

jest.setTimeout(START_MS);

const HOSTS = { peer1: '127.0.0.2', peer2: '127.0.0.3' };
type Profile = keyof typeof HOSTS;
const PROFILES = Object.keys(HOSTS) as Profile[];
const PASSWORD = 'registry-s3cret';
const STORE_PASSWORD = 'store-s3cret';
const LOGIN = `eureka:${PASSWORD}`;

// The procedure of docs/migration.md. Each test is one step and starts where the last one ended.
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

  async function startJavaNode(profile: Profile) {
    const args = [`--spring.profiles.active=${profile}`];
    running[profile] = await startEurekaServer('secured-eureka-server', args, { cwd, env, jvm });
  }

  async function replace(profile: Profile) {
    await running[profile].stop();
    await expectFleetToCarryOn();
    running[profile] = serve([`--spring.profiles.active=${profile}`], { command, cwd, env });
    expectWholeRegistry(await soon(() => nodes[profile].instances()));
    await expectFleetToCarryOn();
  }

  function expectWholeRegistry(instances: Record<string, unknown>[]) {
    const listed = instances
      .filter(({ app }) => app !== 'REGISTRY')
      .map(({ app, status }) => `${app} ${status}`);
    expect(listed.toSorted()).toEqual(['BILLING UP', 'DRAINED OUT_OF_SERVICE', 'GATEWAY UP', 'ORDERS UP']);
  }

  /** Both Spring generations fetch the registry three more times, and no instance or call has been lost so far. */
  async function expectFleetToCarryOn() {
    await Promise.all(
      [fleet.orders, fleet.billing].map(async ({ url }) => {
        const history = () => getJson(`${url}/history`);
        const { refreshes } = await history();
        await soon(async () => expect((await history()).refreshes).toBeGreaterThan(refreshes + 2));
        const { lost } = await history();
        expect(lost.filter((app) => ['ORDERS', 'BILLING', 'GATEWAY'].includes(app))).toEqual([]);
      }),
    );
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
  });

  afterAll(async () => {
    await traffic?.stop();
    await cleanUp();
  });

  it('starts with calls flowing through the gateway and OpenFeign, and one instance out of service', async () => {
    await nodes.peer1.register('DRAINED', 'drained-1');
    await soon(() => nodes.peer2.write('PUT', 'apps/DRAINED/drained-1/status?value=OUT_OF_SERVICE'));
    for (const profile of PROFILES)
      await soon(async () => expectWholeRegistry(await nodes[profile].instances()));

    const url = `${fleet.gateway.url}/billing/call/orders`;
    await soon(async () => expect(await getText(url)).toBe('hello from orders'));
    traffic = new Traffic(url, 'hello from orders');
    await expectFleetToCarryOn();
  });

  it('replaces the first node, and the fleet loses no instance and no call', async () => {
    await replace('peer1');
    expectWholeRegistry(await proxy.instances());
  });

  it('replicates both ways between Muster and the Java node, with login and TLS', async () => {
    await expectChangesToFlow(nodes.peer1, nodes.peer2, 'from-muster');
    await expectChangesToFlow(nodes.peer2, nodes.peer1, 'from-java');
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
        for (const { app, instanceId } of instances.filter((each) => each.app.toLowerCase() in fleet)) {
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
    const serviceUrl = nodes.peer2.url.replace('//', `//${LOGIN}@`);
    const late = await startSpring('spring-service', serviceUrl, 'late', tls);
    const url = `${fleet.gateway.url}/late/hello`;
    await soon(async () => expect(await getText(url)).toBe('hello from late'));

    await late.program.stop();
    await soon(async () => expect((await fetch(url)).status).toBe(404));
    await expectFleetToCarryOn();
  });

  it('can be undone: Java takes a node back and copies from Muster', async () => {
    await running.peer1.stop();
    await startJavaNode('peer1');
    await expectFleetToCarryOn();
    await nodes.peer2.write('PUT', 'apps/DRAINED/drained-1');
    await soon(async () => expectWholeRegistry(await nodes.peer1.instances()));
  });
});
