import { afterEach, describe, expect, it } from '@jest/globals';
import { decodeApplications, StatusCounts, WATCH_OFFER_HEADER } from '#protocol';
import { ResponseCache } from '#registry-server/cache/response-cache';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/processes.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';

const urlOf = (port: number) => `http://127.0.0.1:${port}/eureka/`;

function startWithRegions(urls: Record<string, string>, keys = {}, port = 0) {
  const named = Object.entries(urls).map(([name, url]) => [
    `eureka.server.remote-region-urls-with-name.${name}`,
    url,
  ]);
  const interval = { 'eureka.server.remote-region-registry-fetch-interval': 1 };
  return startRegistry({ port, keys: { ...interval, ...Object.fromEntries(named), ...keys } });
}

async function expectListed(registry: RegistryApp, query: string, expected: Record<string, string>) {
  await eventually(async () => expect(await registry.listed(`apps${query}`)).toEqual(expected));
  const counts = new StatusCounts();
  for (const status of Object.values(expected)) counts.move(undefined, status as never);
  for (const path of ['apps', 'apps/delta']) {
    expect(decodeApplications((await registry.send('GET', path + query)).text, 'json').hash).toBe(
      counts.hash,
    );
  }
}

afterEach(closeRegistries);

describe('remote regions', () => {
  it('are merged in by name and by fallback, followed by delta, with a hash that matches', async () => {
    const [east, west] = [await startRegistry(), await startRegistry()];
    await east.register('CART', 'e1');
    await east.register('CART', 'same', { status: 'DOWN' });
    await east.register('PRIVATE', 'e2');
    await west.register('MAIL', 'w1');
    const whitelist = { 'eureka.server.remote-region-app-whitelist.east': 'CART' };
    const home = await startWithRegions({ east: east.url, west: west.url }, whitelist);
    await home.register('CART', 'same');

    await expectListed(home, '', { 'CART/same': 'UP', 'CART/e1': 'UP', 'MAIL/w1': 'UP' });
    await expectListed(home, '?regions=WEST,nowhere', { 'CART/same': 'UP', 'MAIL/w1': 'UP' });
    await expectListed(home, '?regions=nowhere', { 'CART/same': 'UP' });
    expect((await home.json('apps/CART')).application.instance).toHaveLength(1);
    expect((await home.json('apps/MAIL')).application.instance).toHaveLength(1);
    expect((await home.json('instances/w1')).instance.app).toBe('MAIL');
    const offersStream = async (node: RegistryApp) =>
      (await node.send('GET', 'vips/mail')).headers.has(WATCH_OFFER_HEADER);
    expect([await offersStream(home), await offersStream(west)]).toEqual([false, true]);
    expect(await home.listed('vips/mail')).toEqual({ 'MAIL/w1': 'UP' });

    await home.send('DELETE', 'apps/CART/same');
    await east.send('DELETE', 'apps/CART/e1');
    await west.send('PUT', 'apps/MAIL/w1/status?value=OUT_OF_SERVICE');
    await expectListed(home, '', { 'CART/same': 'DOWN', 'MAIL/w1': 'OUT_OF_SERVICE' });
    const { all } = east.app.get(ResponseCache).stats;
    expect(all.hits + all.misses).toBe(1);
  });

  it('share a limit on memory, and take what was left out once there is room', async () => {
    const [east, west] = [await startRegistry(), await startRegistry()];
    const large = { metadata: { blob: 'x'.repeat(60_000) } };
    await east.register('CART', 'e1', large);
    const limit = { 'muster.limits.max-registry-bytes': 400_000 };
    const home = await startWithRegions({ east: east.url, west: west.url }, limit);
    await expectListed(home, '?regions=east,west', { 'CART/e1': 'UP' });

    await west.register('MAIL', 'w1', large);
    await west.register('MAIL', 'w2');
    await eventually(() => expect(home.logs.join()).toContain('west: there is no room for 1 of'));
    await expectListed(home, '', { 'CART/e1': 'UP', 'MAIL/w2': 'UP' });
    await east.send('DELETE', 'apps/CART/e1');
    await expectListed(home, '', { 'MAIL/w1': 'UP', 'MAIL/w2': 'UP' });
  });

  it('are shown only on request when fallback is off, and get 403 until fetched once', async () => {
    const port = await freePort();
    const noFallback = { 'eureka.server.disable-transparent-fallback-to-other-region': true };
    const home = await startWithRegions({ east: urlOf(port).replace('//', '//user:hunter2@') }, noFallback);
    expect(await home.send('GET', 'apps?regions=east')).toMatchObject({ status: 403, text: '' });
    await eventually(() => expect(home.logs.join()).toContain('Cannot fetch the region east'));
    expect(home.logs.join()).not.toContain('hunter2');

    const east = await startRegistry({ port });
    await east.register('CART', 'e1');
    await expectListed(home, '?regions=east', { 'CART/e1': 'UP' });
    await expectListed(home, '', {});
    expect(await home.status('GET', 'apps/CART')).toBe(404);

    await east.close();
    const restarted = await startRegistry({ port });
    await restarted.register('MAIL', 'e2', { status: 'STARTING' });
    await expectListed(home, '?regions=east', { 'MAIL/e2': 'STARTING' });
  });

  it('that fall back on each other do not keep a dead instance listed', async () => {
    const port = await freePort();
    const east = await startWithRegions({ west: urlOf(port) });
    const west = await startWithRegions({ east: east.url }, {}, port);
    await east.register('CART', 'e1');
    await expectListed(west, '', { 'CART/e1': 'UP' });
    await west.register('MAIL', 'w1');
    await expectListed(east, '', { 'CART/e1': 'UP', 'MAIL/w1': 'UP' });
    await east.send('DELETE', 'apps/CART/e1');
    await expectListed(east, '', { 'MAIL/w1': 'UP' });
    await expectListed(west, '', { 'MAIL/w1': 'UP' });
  });
});
