// Runs the same Spring app with and without Muster's Spring Boot starter. The two may differ only in the ways that
// docs/spring.md lists.
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { type Provider, startProvider } from '../faults/support/services.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { stopPlainSpring } from './support/clients.js';
import { cleanUp } from './support/folders.js';
import { getJson, soon } from './support/http.js';
import { START_MS } from './support/java.js';
import { RegistryApi } from './support/registry-api.js';
import { pidOf, SpringApp } from './support/starter.js';

const METADATA = { 'some_key.x': 'a "b" <c> & é\n', Upper: '', number: '007' };

jest.setTimeout(START_MS);

describe.each(['oldest-service', 'spring-service'])('%s with and without the starter', (program) => {
  let registry: MusterProcess, provider: Provider, plain: SpringApp, withStarter: SpringApp;

  /** Calls `look` for each of the two apps, and expects equal results once each app's own port is masked. */
  async function expectSame(look: (app: SpringApp) => Promise<unknown>) {
    const seen = [];
    for (const app of [plain, withStarter])
      seen.push(JSON.parse(JSON.stringify(await look(app)).replaceAll(`${app.port}`, '0')));
    expect(seen[1]).toEqual(seen[0]);
    return seen[0];
  }

  async function entryOf({ id }: SpringApp) {
    const { instance } = await registry.json(`apps/SHOP/${id}`);
    const times = /"\w+Timestamp":("?)\d+\1/g;
    return JSON.parse(JSON.stringify({ ...instance, actionType: undefined }).replace(times, '"time":0'));
  }

  beforeAll(async () => {
    registry = await startMuster();
    provider = await startProvider('a', [registry.url]);
    const at = { hostName: '127.0.0.1', vipAddress: 'odd' };
    await registry.register('ODD', 'odd 1/é', { ...at, metadata: METADATA });
    await registry.register('ODD', 'secure', { ...at, securePort: { $: 8443, '@enabled': 'true' } });
    await registry.register('ODD', 'down', { ...at, status: 'DOWN' });
    const args = [
      '--management.endpoint.health.show-components=always',
      '--management.endpoint.health.probes.enabled=true',
      '--eureka.instance.metadata-map.team=a',
      '--eureka.client.healthcheck.enabled=true',
      '--eureka.client.registry-fetch-interval-seconds=1',
      '--eureka.client.instance-info-replication-interval-seconds=1',
      '--eureka.instance.lease-renewal-interval-in-seconds=1',
    ];
    [plain, withStarter] = await Promise.all(
      [false, true].map((hasJar) => SpringApp.start(program, 'shop', [registry.url], args, hasJar)),
    );
    for (const app of [plain, withStarter])
      await soon(async () => expect((await entryOf(app)).status).toBe('UP'));
  }, START_MS);
  afterAll(cleanUp);

  it('registers the same entry', async () => {
    // With health checks, Spring registers as UP, then as DOWN until the app is ready, and then as UP again.
    await soon(async () =>
      expect(await expectSame(entryOf)).toMatchObject({ status: 'UP', metadata: { team: 'a' } }),
    );
  });

  it('lists the same instances', async () => {
    const listed = await expectSame(async ({ url }) =>
      (await getJson(`${url}/view`))
        .filter(({ app }) => app !== 'SHOP')
        .toSorted((x, y) => x.app.localeCompare(y.app) || x.port - y.port),
    );
    expect(listed).toHaveLength(3);
  });

  it("has the same beans apart from the starter's own, and the same health", async () => {
    const beans = await expectSame(async ({ url }) => {
      const { contexts } = await getJson(`${url}/actuator/beans`);
      return Object.values(contexts)
        .flatMap(({ beans }) => Object.keys(beans))
        .filter((name) => !/muster/i.test(name))
        .toSorted();
    });
    expect(beans).toContain('eurekaClient');
    // An app's health includes its status in the registry, which it learns from its next poll.
    const health = await soon(() => expectSame(({ url }) => getJson(`${url}/actuator/health`)));
    expect(health).toMatchObject({ status: 'UP' });
  });

  it.each([
    ['a quick call', { status: 200, delayMs: 5 }],
    ['a call that is slower than any limit of the starter', { status: 200, delayMs: 4500 }],
    ['an error', { status: 503, delayMs: 5 }],
    ['an unknown status', { status: 599, delayMs: 5 }],
  ])('gives the same answer to %s, and sends it once', async (_, behaviour) => {
    const before = await provider.behave(behaviour);
    const answers = await Promise.all(
      [plain, withStarter].map(async ({ url }) => {
        const response = await fetch(`${url}/feign/work`);
        return [response.status, await response.text()];
      }),
    );
    const expected = [behaviour.status, pidOf(provider)];
    expect(answers).toEqual([expected, expected]);
    expect((await provider.behave()) - before).toBe(2);
    expect(withStarter.program.output).not.toContain('Avoiding');
    expect(await registry.listed()).toMatchObject({ 'ORDERS/a': 'UP' });
  });

  it('stays healthy at 0 % of a split only with the starter, as listed, and comes back', async () => {
    const apps = [plain, withStarter];
    const health = (path = '') =>
      Promise.all(apps.map(async ({ url }) => (await fetch(`${url}/actuator/health${path}`)).status));
    const statuses = () => Promise.all(apps.map(async (app) => (await entryOf(app)).status));
    await registry.register('SHOP', 'other', { metadata: { team: 'b' } });
    const groups = [
      { value: 'a', percent: 0 },
      { value: 'b', percent: 100 },
    ];
    expect(await registry.status('PUT', 'muster/splits/SHOP', { key: 'team', groups })).toBe(200);
    // An app learns its own status from a poll. One of three further events comes from a poll that saw the split.
    const events = await withStarter.heartbeatEvents();
    await soon(async () => expect(await withStarter.heartbeatEvents()).toBeGreaterThan(events + 2));
    await soon(async () => expect(await health()).toEqual([503, 200]));
    expect([await health('/readiness'), await health('/liveness')].flat()).toEqual([200, 200, 200, 200]);

    for (const { id } of apps) expect(await registry.status('DELETE', `apps/SHOP/${id}`)).toBe(200);
    await soon(async () => expect(await statuses()).toEqual(['OUT_OF_SERVICE', 'OUT_OF_SERVICE']));

    await registry.send('DELETE', 'muster/splits/SHOP');
    await registry.send('DELETE', 'apps/SHOP/other');
    expect(await statuses()).toEqual(['UP', 'UP']);
    await soon(async () => expect(await health()).toEqual([200, 200]));

    const override = `apps/SHOP/${withStarter.id}/status`;
    await registry.send('PUT', `${override}?value=OUT_OF_SERVICE`);
    await soon(async () => expect(await health()).toEqual([200, 503]));
    await registry.send('DELETE', `${override}?value=UP`);
  });

  it('keeps an override through a refresh only with the starter, as listed', async () => {
    for (const { id } of [plain, withStarter])
      expect(await registry.status('PUT', `apps/SHOP/${id}/status?value=OUT_OF_SERVICE`)).toBe(200);
    const dirtyAt = async ({ id }: SpringApp) =>
      (await registry.json(`apps/SHOP/${id}`)).instance.lastDirtyTimestamp;
    const statuses = await Promise.all(
      [plain, withStarter].map(async (app) => {
        const refreshedAt = Date.now();
        await app.refresh();
        await soon(async () => expect(Number(await dirtyAt(app))).toBeGreaterThan(refreshedAt));
        return (await entryOf(app)).status;
      }),
    );
    expect(statuses.map((status) => status === 'OUT_OF_SERVICE')).toEqual([false, true]);
  });

  it('ends in the same way, and drains only with the starter, as listed', async () => {
    const [plainCode, code] = await Promise.all([
      stopPlainSpring(plain.program, new RegistryApi(registry.url.replace(/\/$/, '')), 'SHOP', plain.id),
      withStarter.program.stop(),
    ]);
    expect(code).toBe(plainCode);
    expect(Object.keys(await registry.listed()).filter((key) => key.startsWith('SHOP'))).toEqual([]);
    // The app without the starter polls the registry and so hears of a shutdown late. Because such a client exists,
    // the app with the starter keeps serving for its whole drain period.
    expect(withStarter.program.output).toContain('serving for 5000 ms more');
    expect(withStarter.logged('WARN')).toEqual([]);
  });
});
