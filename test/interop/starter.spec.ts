// Tests Spring apps that use Muster's Spring Boot starter, against a registry that fails, that asks for credentials,
// or that is Java Eureka.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, it, jest } from '@jest/globals';
import { startProvider } from '../faults/support/services.js';
import { selfSigned } from '../support/certificates.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { execute, launchArguments } from './support/builds.mjs';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { getText, soon } from './support/http.js';
import { START_MS, startJavaEureka } from './support/java.js';
import { RegistryApi } from './support/registry-api.js';
import { pidOf, PUSHED_MS, SpringApp, Traffic } from './support/starter.js';

jest.setTimeout(START_MS);
afterEach(cleanUp);

const startSpring = (program: string, name: string, urls: string[], ...args: string[]) =>
  SpringApp.start(program, name, urls, args);

it('fails no call in a rolling deploy, the loss of a node or an empty restart, and is no poller', async () => {
  const ports = [await freePort(), await freePort()];
  const urls = ports.map((port) => urlAt(port));
  const startNode = (port: number) =>
    startMuster([`--eureka.client.service-url.defaultZone=${urls.join()}`], { port });
  const nodes = await Promise.all(ports.map(startNode));
  // Both nodes must be ready first. A client that finds no ready node falls back to polling, and the registry would
  // then report a polling client for the rest of the test.
  for (const node of nodes)
    await soon(async () => expect(await node.status('GET', 'muster/health')).toBe(200));
  const a = await startProvider('a', urls);
  const shop = await startSpring('spring-service', 'shop', urls);
  expect(await getText(`${shop.url}/call/orders`)).toBe(pidOf(a));
  const failures = await Traffic.failuresDuring([`${shop.url}/call/orders`], async (traffic) => {
    await traffic.reaches([await startProvider('b', urls)], PUSHED_MS);
    // Waits until the node reports that no client polls it. A node that cannot be sure yet reports pollers for a few
    // seconds, while a node that really was polled would report them for 95 s and fail this check.
    await eventually(
      async () => expect(await nodes[0].json('muster/pollers?listedForMs=0')).toEqual({ somePoll: false }),
      15_000,
    );
    await a.stop();

    const followed = [...shop.program.output.matchAll(/Following the stream of \S+:(\d+)/g)].at(-1)[1];
    const [lost] = nodes.splice(ports.indexOf(Number(followed)), 1);
    await lost.program.stop('SIGKILL');
    await traffic.reaches([await startProvider('c', urls)], PUSHED_MS);

    await nodes[0].program.stop('SIGKILL');
    const restarted = await startMuster([], { port: nodes[0].port });
    await soon(async () => expect(Object.keys(await restarted.listed())).toHaveLength(3));
  });
  expect(failures).toEqual([]);
});

it("uses the app's login and trust store, keeps zone preference, and shows the password nowhere", async () => {
  const certificate = selfSigned('registry');
  try {
    const tls = [
      `--server.ssl.certificate=file:${certificate.certFile}`,
      `--server.ssl.certificate-private-key=file:${certificate.keyFile}`,
    ];
    const { url } = await startMuster([...tls, '--spring.security.user.password=s3cret']);
    const urls = [url.replace('//', '//user:s3cret@')];
    const trust = {
      EUREKA_CLIENT_TLS_TRUSTSTORE: certificate.trustStore,
      EUREKA_CLIENT_TLS_TRUSTSTOREPASSWORD: certificate.password,
    };
    const inZone = (zone: string) =>
      startProvider(zone, urls, { env: { ...trust, EUREKA_INSTANCE_METADATAMAP_ZONE: zone } });
    await inZone('far');
    // The trust store is made with keytool, because Java only trusts entries that keytool has marked as trusted.
    const store = `${certificate.certFile}.p12`;
    execFileSync(
      'keytool',
      [
        '-importcert',
        '-noprompt',
        '-file',
        certificate.certFile,
        '-keystore',
        store,
        '-storepass',
        certificate.password,
      ],
      { stdio: 'ignore' },
    );
    const shop = await startSpring(
      'spring-service',
      'shop',
      urls,
      '--eureka.client.tls.enabled=true',
      `--eureka.client.tls.trust-store=file:${store}`,
      `--eureka.client.tls.trust-store-password=${certificate.password}`,
      '--spring.cloud.loadbalancer.configurations=zone-preference',
      '--eureka.instance.metadata-map.zone=near',
    );
    const call = () => getText(`${shop.url}/call/orders`);
    await call();
    const near = pidOf(await inZone('near'));
    await eventually(
      async () => expect([await call(), await call(), await call()]).toEqual([near, near, near]),
      PUSHED_MS,
    );
    expect(
      shop.program.output
        .split('\n')
        .filter((line) => line.includes('muster.spring') && line.includes('s3cret')),
    ).toEqual([]);
  } finally {
    certificate.remove();
  }
});

it('outlives a frozen node as a provider, and is found when it freezes with its node', async () => {
  const ports = [await freePort(), await freePort()];
  const urls = ports.map((port) => urlAt(port));
  const [far, near] = await Promise.all(
    ports.map((port) => startMuster([`--eureka.client.service-url.defaultZone=${urls.join()}`], { port })),
  );
  for (const node of [far, near]) await soon(() => node.listed());
  const zones = [
    '--eureka.client.availability-zones.us-east-1=far,near',
    `--eureka.client.service-url.far=${far.url}`,
    `--eureka.client.service-url.near=${near.url}`,
  ];
  const [live, frozen] = await Promise.all(
    [1, 2].map(() => startSpring('oldest-service', 'orders', urls, ...zones)),
  );
  await near.register('ORDERS', 'near', { vipAddress: 'orders' });
  const ids = [live, frozen].map(({ port }) => `orders-${port}`);
  const statuses = async () => {
    const listed = await near.listed();
    return ids.map((id) => listed[`ORDERS/${id}`]);
  };
  await soon(async () => expect(await statuses()).toEqual(['UP', 'UP']));
  const report = (node) =>
    node.send('POST', 'muster/failure-reports', {
      instances: ids.map((instanceId) => ({ app: 'ORDERS', instanceId })),
    });
  // A failure report makes the registry ask the instance for a heartbeat, but only once the instance has opened a
  // stream in its own name. So the report is repeated until both instances have sent a heartbeat.
  const startedAt = Date.now();
  await soon(async () => {
    await report(far);
    for (const id of ids) {
      const { instance } = await near.json(`apps/ORDERS/${id}`);
      expect(instance.leaseInfo.lastRenewalTimestamp).toBeGreaterThan(startedAt + 1000);
    }
  });

  for (const { program } of [far, frozen]) program.signal('SIGSTOP');
  for (let second = 0; second < 12; second++) {
    await report(near);
    await sleep(1000);
  }
  expect(await statuses()).toEqual(['UP', 'DOWN']);
  expect(near.program.output).not.toContain(`${ids[0]} went from UP to DOWN`);
});

it("follows the stream with a token from one of Jersey's filters, and drains briefly", async () => {
  const token = 'a-token-for-the-jersey-client';
  const { url } = await startMuster([
    '--muster.security.tokens[0].name=all',
    '--muster.security.tokens[0].roles=read,register',
    `--muster.security.tokens[0].token=${token}`,
  ]);
  const shop = await startSpring('feign-service', 'shop', [url], `--interop.token=${token}`);
  const provider = await startProvider('a', [url], { env: { MUSTER_CLIENT_TOKEN: token } });
  await eventually(async () => expect(await shop.sees('ORDERS')).toHaveLength(1), PUSHED_MS);
  expect(await getText(`${shop.url}/call/orders`)).toBe(pidOf(provider));

  const api = new RegistryHttp(url, { authorization: `Bearer ${token}`, 'x-muster-not-polling': 'true' });
  const reportedAt = Date.now();
  await api.send('POST', 'muster/failure-reports', { instances: [{ app: 'SHOP', instanceId: shop.id }] });
  await eventually(async () => {
    const { instance } = await api.json(`apps/SHOP/${shop.id}`);
    expect(instance.leaseInfo.lastRenewalTimestamp).toBeGreaterThanOrEqual(reportedAt);
  }, PUSHED_MS);
  await shop.program.stop();
  expect(shop.program.output).toContain('serving for 500 ms more');
  expect(shop.logged('WARN')).toEqual([]);
});

it('polls on Java Eureka and says so once, and goes on serving and polling while it drains', async () => {
  const { url } = await startJavaEureka();
  const shop = await startSpring(
    'spring-service',
    'shop',
    [url],
    '--eureka.client.registry-fetch-interval-seconds=1',
    '--eureka.instance.lease-renewal-interval-in-seconds=1',
    '--muster.client.drain-period=6s',
    // The shutdown must wait for the drain period even when Spring runs its event listeners on other threads.
    '--interop.async-events=true',
  );
  const provider = await startProvider('a', [url]);
  await soon(async () => expect(await getText(`${shop.url}/call/orders`)).toBe(pidOf(provider)));
  await soon(async () => expect(await shop.sees('SHOP')).toHaveLength(1));

  const stopped = shop.program.stop();
  await eventually(async () => expect(await shop.sees('SHOP')).toEqual([]), 5500);
  expect(await getText(`${shop.url}/call/orders`)).toBe(pidOf(provider));
  await stopped;
  expect((await new RegistryApi(url).instances()).map(({ app }) => app)).toEqual(['ORDERS']);
  expect(shop.logged('WARN')).toEqual([expect.stringContaining('with no stream, as Java Eureka does')]);
});

it('lets Spring generate code ahead of time that compiles', async () => {
  const folder = temporaryFolder();
  const [, classPath, main] = await launchArguments('spring-service', true);
  const generate = [
    'org.springframework.boot.SpringApplicationAotProcessor',
    main,
    'sources',
    'resources',
    'classes',
    'interop',
    'app',
  ];
  const settings = [
    '--spring.cloud.refresh.enabled=false',
    '--spring.cloud.inetutils.ignored-interfaces=.*',
    '--spring.cloud.loadbalancer.eager-load.clients=orders',
    `--eureka.client.service-url.defaultZone=${urlAt(await freePort())}`,
  ];
  await execute('java', ['-XX:TieredStopAtLevel=1', '-cp', classPath, ...generate, ...settings], folder);
  const sources = readdirSync(folder, { recursive: true }).filter((file) => file.endsWith('.java'));
  expect(sources.join()).toContain('BalancerConfiguration');
  await execute(
    'javac',
    ['-J-XX:TieredStopAtLevel=1', '-proc:none', '-d', 'classes', '-cp', `classes:${classPath}`, ...sources],
    folder,
  );
});
