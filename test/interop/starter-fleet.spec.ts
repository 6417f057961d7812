// Runs a Spring Cloud Gateway, a Feign caller and the services that they call, all with Muster's Spring Boot starter.
// The two callers send the registry a bearer token through their own HTTP clients, and the services have a login in
// the registry's URL. Each test starts from the state that the previous test left.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { startProvider } from '../faults/support/services.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import type { Program } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { answering, closeStubs, stubServer } from '../support/stub-servers.js';
import { cleanUp } from './support/folders.js';
import { soon } from './support/http.js';
import { START_MS } from './support/java.js';
import { call, pidOf, PUSHED_MS, SpringApp, tally, Traffic } from './support/starter.js';

const SECRET = 's3cret-of-the-whole-fleet';
/**
 * The time within which a frozen instance must be listed as DOWN: 750 ms until the caller reports its unanswered
 * call, and 5 s more for the registry.
 */
const DOWN_MS = 5750;

jest.setTimeout(START_MS);

async function startRegistry(port = 0) {
  const { url, program, ...node } = await startMuster(
    [
      `--spring.security.user.password=${SECRET}`,
      '--muster.security.tokens[0].name=callers',
      '--muster.security.tokens[0].roles=read,register',
      `--muster.security.tokens[0].token=${SECRET}`,
    ],
    { port },
  );
  const api = new RegistryHttp(url, { authorization: `Basic ${btoa(`user:${SECRET}`)}` });
  return { url, withLogin: url.replace('//', `//user:${SECRET}@`), port: node.port, program, api };
}

describe.each([
  ['oldest', 'oldest-service', 'oldest-gateway', 'spring.cloud.gateway'],
  ['newest', 'spring-service', 'spring-gateway', 'spring.cloud.gateway.server.webflux'],
])('a fleet on the %s Spring Cloud', (age, service, gatewayProgram, gatewayKeys) => {
  const isNewest = age === 'newest';
  let registry: Awaited<ReturnType<typeof startRegistry>>;
  let gateway: SpringApp, feign: SpringApp, a: SpringApp, b: SpringApp;

  const startOrders = () => SpringApp.start(service, 'orders', [registry.withLogin]);
  const workOf = (caller: SpringApp) => `${caller.url}/${caller === gateway ? 'orders' : 'feign'}/work`;
  const failuresDuring = (story: (traffic: Traffic) => Promise<void>) =>
    Traffic.failuresDuring([gateway, feign].map(workOf), story);
  const statusOf = async ({ id }: SpringApp) => (await registry.api.listed())[`ORDERS/${id}`];
  const servedBy = (caller: SpringApp, provider: Program, withinMs: number) =>
    eventually(async () => expect(await call(workOf(caller))).toBe(pidOf(provider)), withinMs);

  beforeAll(async () => {
    registry = await startRegistry();
    const token = `--interop.token=${SECRET}`;
    [gateway, feign, a, b] = await Promise.all([
      SpringApp.start(
        gatewayProgram,
        'gateway',
        [registry.url],
        [
          token,
          '--eureka.client.webclient.enabled=true',
          `--${gatewayKeys}.discovery.locator.enabled=true`,
          `--${gatewayKeys}.discovery.locator.lower-case-service-id=true`,
          // The routing rules are spelt out because the newest Gateway loses its discovery locator's default rules
          // when its configuration is refreshed. That happens without the starter too.
          `--${gatewayKeys}.discovery.locator.predicates[0]=Path='/'+serviceId+'/**'`,
          `--${gatewayKeys}.discovery.locator.filters[0]=StripPrefix=1`,
        ],
      ),
      SpringApp.start(
        service,
        'shop',
        [registry.url],
        [
          token,
          '--eureka.instance.metadata-map.zone=near',
          '--spring.cloud.loadbalancer.clients.zoned.configurations=zone-preference',
          `--spring.cloud.loadbalancer.clients.weighted.configurations=${isNewest ? 'weighted' : 'default'}`,
          `--spring.cloud.loadbalancer.clients.versioned.configurations=${isNewest ? 'api-version' : 'default'}`,
          '--spring.cloud.loadbalancer.clients.versioned.api-version.header=x-version',
        ],
      ),
      startOrders(),
      startOrders(),
    ]);
    for (const caller of [gateway, feign])
      for (const { program } of [a, b]) await servedBy(caller, program, 30_000);
  }, START_MS);
  afterAll(cleanUp);
  afterAll(closeStubs);

  it('fails no call in a rolling deploy', async () => {
    const failures = await failuresDuring(async (traffic) => {
      const old = a;
      a = await startOrders();
      await traffic.reaches([a.program]);
      await old.program.stop();
      expect(old.program.output).toContain('Stopping: serving for');
      expect(await statusOf(old)).toBeUndefined();
      await traffic.reaches([a.program, b.program]);
    });
    expect(failures).toEqual([]);
  });

  it('fails no call when all refresh at once and the registry then restarts with no state', async () => {
    const apps = [gateway, feign, a, b];
    const failures = await failuresDuring(async (traffic) => {
      await Promise.all(apps.map((app) => app.refresh()));
      await traffic.reaches([a.program, b.program]);
      await sleep(1000);
      expect(registry.program.output).not.toMatch(new RegExp(`(${a.id}|${b.id}).*(DOWN|ancel)`));

      await registry.program.stop('SIGKILL');
      registry = await startRegistry(registry.port);
      await eventually(async () => expect(Object.keys(await registry.api.listed())).toHaveLength(4), 15_000);
      expect(Object.values(await registry.api.listed())).toEqual(['UP', 'UP', 'UP', 'UP']);
      await traffic.reaches([a.program, b.program]);
    });
    expect(failures).toEqual([]);
  });

  it('gives a new service its route at once, and few events for a burst of changes', async () => {
    const before = await gateway.heartbeatEvents();
    const beganAt = Date.now();
    const at = (port: number) => ({ hostName: '127.0.0.1', port: { $: port, '@enabled': 'true' } });
    for (let n = 1; n <= 100; n++) {
      await registry.api.register('BUSY', 'busy-1', {
        ...at(a.port),
        metadata: { n: `${n}` },
        lastDirtyTimestamp: n,
      });
      await sleep(10);
    }
    await registry.api.register('FRESH', 'fresh-1', { ...at(b.port), vipAddress: 'fresh' });
    await eventually(
      async () => expect(await call(`${gateway.url}/fresh/work`)).toBe(pidOf(b.program)),
      PUSHED_MS,
    );
    // Spring may publish one HeartbeatEvent for each of the two new services, one for a poll, and one for the other
    // changes in each period of five seconds.
    const allowed = 3 + Math.ceil((Date.now() - beganAt) / 5000);
    expect((await gateway.heartbeatEvents()) - before).toBeLessThanOrEqual(allowed);
  });

  it.each([
    ['Gateway', () => gateway, 'orders'],
    ['WebClient', () => gateway, 'webclient'],
    ['Feign', () => feign, 'feign'],
  ])('has a frozen provider listed as DOWN by one call of %s, which waits', async (_, callerOf, path) => {
    const caller = callerOf();
    const work = () => call(`${caller.url}/${path}/work`);
    const reachesB = () => eventually(async () => expect(await work()).toBe(pidOf(b.program)), 15_000);
    await reachesB();
    b.program.signal('SIGSTOP');
    const calls = Promise.all([work(), work()]);
    try {
      await eventually(async () => expect(await statusOf(b)).toBe('DOWN'), DOWN_MS);
      await eventually(async () => expect(await caller.sees('ORDERS')).toEqual([a.port]), PUSHED_MS);
      for (let n = 0; n < 4; n++) expect(await work()).toBe(pidOf(a.program));
    } finally {
      b.program.signal('SIGCONT');
    }
    expect((await calls).toSorted()).toEqual([a, b].map(({ program }) => pidOf(program)).toSorted());
    await reachesB();
  });

  it('fails one call of each caller to a killed provider, and has it listed as DOWN', async () => {
    for (const caller of [gateway, feign]) await servedBy(caller, b.program, 15_000);
    await b.program.stop('SIGKILL');
    for (const caller of [gateway, feign]) {
      const outcomes = [];
      for (let n = 0; n < 10; n++) outcomes.push(await call(workOf(caller)));
      expect(outcomes.filter((outcome) => outcome !== pidOf(a.program)).length).toBeLessThanOrEqual(1);
    }
    expect(gateway.logged('INFO').join()).toContain(`${b.port}, because it takes no connection`);
    await eventually(async () => expect(await statusOf(b)).toBe('DOWN'), DOWN_MS);
  });

  it('follows a split with every kind of client, before zones, with weights and within an API version', async () => {
    const members = {
      near: { version: '1', zone: 'near', weight: '3', API_VERSION: '2' },
      far: { version: '1', zone: 'far', API_VERSION: '1' },
      canary: { version: '2', zone: 'far', API_VERSION: '1' },
    };
    const services = ['ORDERS', 'ZONED', 'WEIGHTED', 'VERSIONED'];
    for (const [id, metadata] of Object.entries(members)) {
      const port = { $: (await stubServer(answering(200, id))).port, '@enabled': 'true' };
      for (const app of services)
        await registry.api.register(app, id, { hostName: '127.0.0.1', port, metadata });
    }
    const groups = [
      { value: '1', percent: 80 },
      { value: '2', percent: 20 },
    ];
    for (const app of services)
      expect(await registry.api.status('PUT', `muster/splits/${app}`, { key: 'version', groups })).toBe(200);

    const evenly = { near: 40, far: 40, canary: 20 };
    const expected = {
      [workOf(gateway)]: evenly,
      [`${gateway.url}/webclient/work`]: evenly,
      [workOf(feign)]: evenly,
      [`${feign.url}/template/zoned`]: { near: 80, canary: 20 },
      // The oldest Spring has no RestClient, weights or API versions.
      ...(isNewest && {
        [`${feign.url}/call/orders`]: evenly,
        [`${feign.url}/template/weighted`]: { near: 60, far: 20, canary: 20 },
        [`${feign.url}/template/versioned/1`]: { far: 80, canary: 20 },
      }),
    };
    for (const [url, counts] of Object.entries(expected))
      await soon(async () => {
        const outcomes = [];
        for (let n = 0; n < 100; n++) outcomes.push(await call(url));
        expect({ url, counts: tally(outcomes) }).toEqual({ url, counts });
      });
  });

  it('moves to the registry that a refresh names, and logs no secret', async () => {
    const other = await startRegistry();
    const nest = await startProvider('nest', [other.withLogin]);
    await Promise.all(
      [gateway, feign].map((caller) => {
        caller.useRegistry([other.url]);
        return caller.refresh();
      }),
    );
    for (const caller of [gateway, feign]) {
      await servedBy(caller, nest, PUSHED_MS);
      expect(await caller.sees('ORDERS')).toHaveLength(1);
    }
    const callersAt = async ({ api }) =>
      Object.keys(await api.listed()).filter((key) => /^(GATEWAY|SHOP)/.test(key));
    await soon(async () => expect(await callersAt(other)).toHaveLength(2));
    expect(await callersAt(registry)).toEqual([]);
    for (const app of [gateway, feign, a])
      expect([...app.logged('INFO'), ...app.logged('WARN')].join()).not.toContain(SECRET);
  });
});
