import { afterEach, describe, expect, it } from '@jest/globals';
import { FakeClock } from '../../support/fake-clock.js';
import { anInstance } from '../../support/instances.js';
import { closeRegistries, startRegistry } from '../../support/registry-app.js';

afterEach(closeRegistries);

describe("the dashboard's routes", () => {
  it('search, filter and page on the server', async () => {
    const registry = await startRegistry({ clock: new FakeClock() });
    for (let n = 119; n >= 0; n--) {
      const metadata = { zone: n % 2 ? 'west' : 'east', build: `1.${n}+x` };
      const id = `pod-${String(n).padStart(3, '0')}`;
      const app = n < 30 ? 'BILLING' : 'ORDERS';
      registry.core.registry.register(
        anInstance({ app, id, metadata, hostName: 'h', vipAddress: 'v', status: n % 40 ? 'UP' : 'DOWN' }),
      );
    }
    const fleet = (query: string) => registry.json(`muster/dashboard/fleet?${query}`);
    const ids = async (query: string) =>
      (await fleet(query)).instances.items.map(({ id }: any) => Number(id.slice(4)));
    const range = (from: number, length: number) => Array.from({ length }, (_, n) => from + n);
    expect(await ids('')).toEqual(range(0, 50));
    expect(await ids('page=1')).toEqual(range(50, 50));
    expect(await ids('page=99')).toEqual(range(100, 20));
    expect(await ids('status=DOWN')).toEqual([0, 40, 80]);
    expect(await ids('status=DOWN&q=order')).toEqual([40, 80]);
    expect(await ids('q=BUILD%3D1.7%2Bx')).toEqual([7]);
    expect(await ids('q=zone%3Dwest+pod-11')).toEqual([111, 113, 115, 117, 119]);
    expect(await ids('q=.*(')).toEqual([]);
    expect(await fleet('app=billing&q=west')).toMatchObject({
      applications: {
        items: [{ name: 'BILLING', matches: 15, counts: { UP: 29, DOWN: 1 } }, { matches: 45 }],
      },
      instances: { total: 15 },
      spread: {
        zones: [['west', 15]],
      },
    });
    for (const query of ['page=-1', 'status=up', `q=${'x'.repeat(301)}`]) {
      expect(await registry.status('GET', `muster/dashboard/fleet?${query}`)).toBe(400);
    }
  });

  it('act only for the page itself', async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS', 'a');
    const takeOut = (headers: Record<string, string>) =>
      registry.status('PUT', 'muster/dashboard/out-of-service/ORDERS?id=a', undefined, headers);
    const page = { 'x-muster-dashboard': '1' };
    expect(await takeOut({})).toBe(403);
    expect(await takeOut({ ...page, origin: 'http://elsewhere.example' })).toBe(403);
    expect(await takeOut({ ...page, origin: 'null' })).toBe(403);
    expect(await takeOut({ ...page, 'sec-fetch-site': 'same-site' })).toBe(403);
    expect(await registry.listed()).toEqual({ 'ORDERS/a': 'UP' });
    expect(await takeOut({ ...page, origin: new URL(registry.url).origin })).toBe(204);
    expect(
      await takeOut({ ...page, origin: 'http://proxy.example', 'x-forwarded-host': 'proxy.example' }),
    ).toBe(204);
    expect(await registry.listed()).toEqual({ 'ORDERS/a': 'OUT_OF_SERVICE' });
  });

  it('lead from every spelling of the page to its script', async () => {
    const registry = await startRegistry({ keys: { 'server.servlet.context-path': '/a/b' } });
    const scriptOf = async (path: string, headers = {}) => {
      const url = new URL(path, registry.url);
      const html = await (await fetch(url, { headers })).text();
      return new URL(/src="([^"]*)"/.exec(html)![1]!, url).pathname;
    };
    const script = 'eureka/muster/dashboard/assets/main.js';
    for (const path of ['/a/b', '/a/b/', '/a/b/lastn', '/a/b/lastn/', '/a/b/eureka/muster/dashboard']) {
      expect(await scriptOf(path)).toBe(`/a/b/${script}`);
    }
    expect(await scriptOf('/a/b', { 'x-forwarded-prefix': '/tools/' })).toBe(`/tools/${script}`);
    for (const prefix of ['//elsewhere.example', '/"><b>']) {
      expect(await scriptOf('/a/b/', { 'x-forwarded-prefix': prefix })).toBe(`/a/b/${script}`);
    }
  });

  it('are gone when it is switched off', async () => {
    const registry = await startRegistry({ keys: { 'eureka.dashboard.enabled': false } });
    for (const path of ['..', '../lastn', 'muster/dashboard', 'muster/dashboard/fleet']) {
      expect(await registry.status('GET', path)).toBe(404);
    }
  });
});
