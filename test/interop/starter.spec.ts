// Spring apps with Muster's starter and every default, which would take a minute to notice anything by polling.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { startConsumer, startProvider } from '../faults/support/services.js';
import { selfSigned } from '../support/certificates.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort } from '../support/processes.js';
import { Client } from './support/clients.js';
import { cleanUp } from './support/folders.js';
import { getText, soon } from './support/http.js';
import { START_MS, startJava, startJavaEureka } from './support/java.js';
import { RegistryApi } from './support/registry-api.js';

/** Far less than the 30 s between two polls. */
const PUSHED_MS = 3000;

jest.setTimeout(START_MS);
afterEach(cleanUp);

async function startSpring(program: string, name: string, urls: string[], ...args: string[]) {
  const port = await freePort();
  const settings = [
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    `--spring.application.name=${name}`,
    '--eureka.instance.hostname=127.0.0.1',
    `--eureka.instance.instance-id=${name}-${port}`,
    `--eureka.client.service-url.defaultZone=${urls.join()}`,
  ];
  return new Client(await startJava(program, [...settings, ...args], { withStarter: true }), port);
}

const pidOf = ({ child }) => `${child.pid}`;

/** Calls steadily, and keeps each answer or failure. */
function keepCalling(url: string) {
  const outcomes = new Set<string>();
  let isRunning = true;
  const callers = [1, 2, 3, 4].map(async () => {
    for (; isRunning; await sleep(10)) outcomes.add(await getText(url).catch(String));
  });
  const reaches = (provider) => eventually(() => expect(outcomes).toContain(pidOf(provider)), PUSHED_MS);
  return { outcomes, reaches, stop: () => ((isRunning = false), Promise.all(callers)) };
}

describe.each(['oldest-service', 'spring-service'])('%s with the starter', (program) => {
  it('fails no call in a rolling deploy, the loss of a node or an empty restart, and is no poller', async () => {
    const ports = [await freePort(), await freePort()];
    const urls = ports.map((port) => urlAt(port));
    const startNode = (port: number) =>
      startMuster([`--eureka.client.service-url.defaultZone=${urls.join()}`], { port });
    const nodes = await Promise.all(ports.map(startNode));
    // A client that finds no node ready falls back to polling, and counts as a poller.
    for (const node of nodes)
      await soon(async () => expect(await node.status('GET', 'muster/health')).toBe(200));
    const a = await startProvider('a', urls);
    const shop = await startSpring(program, 'shop', urls);
    expect(await getText(`${shop.url}/call/orders`)).toBe(pidOf(a));
    const calls = keepCalling(`${shop.url}/call/orders`);
    try {
      const b = await startProvider('b', urls);
      await calls.reaches(b);
      // A node that is in doubt says yes for some seconds, and one that was polled for 95.
      await eventually(
        async () => expect(await nodes[0].json('muster/pollers?listedForMs=0')).toEqual({ somePoll: false }),
        15_000,
      );
      await a.stop();

      const followed = [...shop.program.output.matchAll(/Following the stream of \S+:(\d+)/g)].at(-1)[1];
      const [lost] = nodes.splice(ports.indexOf(Number(followed)), 1);
      await lost.program.stop('SIGKILL');
      const c = await startProvider('c', urls);
      await calls.reaches(c);

      await nodes[0].program.stop('SIGKILL');
      const restarted = await startMuster([], { port: nodes[0].port });
      await soon(async () => expect(Object.keys(await restarted.listed())).toHaveLength(3));
      await calls.stop();
      expect(calls.outcomes).toEqual(new Set([a, b, c].map(pidOf)));
    } finally {
      await calls.stop();
    }
  });

  it('as a provider drains before it stops, and is found in seconds when it freezes or dies', async () => {
    const registry = await startMuster();
    const [a, b] = [
      await startSpring(program, 'orders', [registry.url]),
      await startSpring(program, 'orders', [registry.url]),
    ];
    const ids = (...clients: Client[]) => clients.map(({ port }) => `orders-${port}`).sort();
    const nest = await startProvider('z', [registry.url]);
    await Promise.all([a, b].map(({ url }) => getText(`${url}/work`)));
    const consumer = await startConsumer([registry.url], ['GET']);
    await consumer.expectServedBy(a.program, b.program, nest);
    await a.program.stop();
    await consumer.expectServedBy(b.program);
    expect(a.program.output).toContain('serving for 500 ms more');

    for (const [signal, listed, withinMs] of [
      ['SIGSTOP', [], 5000],
      ['SIGCONT', ids(b), 2000],
      ['SIGKILL', [], 5000],
    ] as const) {
      const at = Date.now();
      b.program.signal(signal);
      expect((await consumer.sees(...listed, 'z')) - at).toBeLessThan(withinMs);
    }
    await consumer.expectServedBy(nest);
  });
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
    // Java trusts only the entries that its own tool has marked.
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
  // A report brings a heartbeat only once the instance has a stream that names it.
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

it('gives a gateway the route to a new service at once', async () => {
  const { url } = await startMuster();
  const locator = '--spring.cloud.gateway.server.webflux.discovery.locator';
  const gateway = await startSpring(
    'spring-gateway',
    'gateway',
    [url],
    `${locator}.enabled=true`,
    `${locator}.lower-case-service-id=true`,
  );
  const provider = await startProvider('a', [url]);
  await eventually(
    async () => expect(await getText(`${gateway.url}/orders/work`)).toBe(pidOf(provider)),
    3 * PUSHED_MS,
  );
});

it('polls on Java Eureka as it would without the starter, and stops with no drain', async () => {
  const { url } = await startJavaEureka();
  const quick = [
    '--eureka.client.registry-fetch-interval-seconds=1',
    '--spring.cloud.loadbalancer.cache.enabled=false',
  ];
  const shop = await startSpring('spring-service', 'shop', [url], ...quick);
  const provider = await startProvider('a', [url]);
  await soon(async () => expect(await getText(`${shop.url}/call/orders`)).toBe(pidOf(provider)));
  await shop.program.stop();
  expect(shop.program.output).not.toMatch(/Following the stream|Stopping: serving/);
  expect((await new RegistryApi(url).instances()).map(({ app }) => app)).toEqual(['ORDERS']);
});
