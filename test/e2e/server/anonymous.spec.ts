import { afterEach, describe, expect, it } from '@jest/globals';
import { registration } from '../../support/instances.js';
import { closeRegistries, startRegistry } from '../../support/registry-app.js';

const LOGIN = { authorization: `Basic ${btoa('user:secret')}` };
const withRoles = (roles: string) =>
  startRegistry({
    keys: { 'spring.security.user.password': 'secret', 'muster.security.anonymous-roles': roles },
  });

afterEach(closeRegistries);

describe('a request with no credentials', () => {
  it.each([
    ['', [401, 401, 401, 401, 401]],
    ['read', [200, 401, 401, 401, 404]],
    ['read,REGISTER', [200, 204, 401, 401, 404]],
    ['peer', [200, 204, 200, 200, 404]],
  ])('with the anonymous roles "%s" gets %j', async (roles, statuses) => {
    const registry = await withRoles(roles);
    expect([
      await registry.status('GET', 'apps'),
      await registry.status('POST', 'apps/A', registration('A', 'i')),
      await registry.status('PUT', 'apps/A/i/status?value=DOWN'),
      await registry.status('POST', 'peerreplication/batch', { replicationList: [] }),
      await registry.status('GET', 'unknown'),
    ]).toEqual(statuses);
  });

  it('is asked to log in for the dashboard, whatever its roles', async () => {
    const registry = await withRoles('peer');
    for (const path of ['..', '../lastn', 'muster/dashboard', 'muster/dashboard/fleet']) {
      const { status, headers } = await registry.send('GET', path);
      expect([path, status, headers.has('www-authenticate')]).toEqual([path, 401, true]);
      expect(await registry.status('GET', path, undefined, LOGIN)).toBe(200);
    }
  });

  it('is not what wrong credentials become', async () => {
    const wrong = { authorization: `Basic ${btoa('user:guess')}` };
    expect(await (await withRoles('read')).status('GET', 'apps', undefined, wrong)).toBe(401);
  });
});

it('anonymous roles that are unknown, or have no login beside them, stop the start', async () => {
  await expect(withRoles('admin')).rejects.toThrow(/anonymous-roles.*must list some of/);
  await expect(startRegistry({ keys: { 'muster.security.anonymous-roles': 'read' } })).rejects.toThrow(
    /anonymous-roles.*needs a login/,
  );
});

it('/actuator links to each endpoint', async () => {
  const registry = await startRegistry({ keys: { 'server.servlet.context-path': '/registry' } });
  const { _links: links } = await registry.json('../actuator/');
  expect(links.health.href).toBe(new URL('../actuator/health', registry.url).href);
  expect(Object.keys(links)).toEqual(expect.arrayContaining(['self', 'health', 'info', 'prometheus']));
  for (const { href } of Object.values<any>(links)) expect((await fetch(href)).status).toBe(200);
});
