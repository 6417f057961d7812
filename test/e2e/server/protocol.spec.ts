import { request } from 'node:http';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { decodeApplications, decodeInstance, encodeInstance } from '#protocol';
import { anInstance, registration } from '../../support/instances.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';

const XML = { accept: 'application/xml', 'content-type': 'application/xml' };
const T = 1_700_000_000_000;

let registry: RegistryApp;

/** Sends exactly this path and these headers, and leaves the answer as it came. */
function raw(method: string, path: string, headers: Record<string, string> = {}) {
  return new Promise<{ status?: number; headers: Record<string, unknown>; body: Buffer }>(
    (resolve, reject) => {
      const sent = request(
        { host: '127.0.0.1', port: registry.port, method, path, headers },
        async (answer) =>
          resolve({
            status: answer.statusCode,
            headers: answer.headers,
            body: Buffer.concat(await answer.toArray()),
          }),
      );
      sent.on('error', reject).end();
    },
  );
}

beforeAll(async () => {
  registry = await startRegistry({ keys: { 'muster.limits.max-instances': 20 } });
});
afterAll(closeRegistries);
beforeEach(() => {
  for (const { record } of registry.core.table.entries())
    registry.core.registry.cancel(record.app, record.id);
});

describe('the routes', () => {
  it('show each write on the next read', async () => {
    expect(await registry.listed()).toEqual({});
    await registry.register('cart', 'c1');
    expect(await registry.listed()).toEqual({ 'CART/c1': 'UP' });
    expect(await registry.status('PUT', 'apps/cart/c1/status?value=OUT_OF_SERVICE')).toBe(200);
    expect(await registry.listed()).toEqual({ 'CART/c1': 'OUT_OF_SERVICE' });
    expect(await registry.json('serverinfo/statusoverrides')).toEqual({ c1: 'OUT_OF_SERVICE' });
    expect(await registry.status('DELETE', 'apps/cart/c1/status')).toBe(200);
    expect(await registry.listed()).toEqual({ 'CART/c1': 'UP' });
    expect(await registry.status('DELETE', 'apps/cart/c1')).toBe(200);
    expect(await registry.listed()).toEqual({});
  });

  it('find an instance by application, id, VIP and secure VIP', async () => {
    await registry.register('CART', 'c1', { vipAddress: 'cart,basket', secureVipAddress: 'safe' });
    await registry.register('OTHER', 'o1');
    expect((await registry.json('apps/cart')).application.instance).toHaveLength(1);
    expect((await registry.json('apps/CART/c1')).instance.app).toBe('CART');
    expect((await registry.json('instances/c1')).instance.app).toBe('CART');
    expect(await registry.listed('vips/basket')).toEqual({ 'CART/c1': 'UP' });
    expect(await registry.listed('svips/safe')).toEqual({ 'CART/c1': 'UP' });
    expect(await registry.listed('vips/safe')).toEqual({});
  });

  it.each([
    '/eureka//apps/A/i',
    '/eureka/apps/',
    '/eureka/v2/apps',
    '/eureka/v2/apps/delta/',
    '//eureka/apps',
  ])('answer at %s', async (path) => {
    await registry.register('A', 'i');
    expect((await raw('GET', path)).body.toString()).toContain('<instanceId>i</instanceId>');
  });

  it('stand below a context path', async () => {
    const nested = await startRegistry({ keys: { 'server.servlet.context-path': '/registry/' } });
    await nested.register('A', 'i');
    expect(await nested.listed('v2/apps')).toEqual({ 'A/i': 'UP' });
    expect((await fetch(`http://127.0.0.1:${nested.port}/eureka/apps`)).status).toBe(404);
  });

  it.each([
    'http://a:1',
    'a/b',
    'a b',
    'a#b',
    'a%b',
    'a%2Fb',
    'a?b',
    'a+b',
    'a;b',
    'é',
    '😀',
    'status',
    '__proto__',
  ])('address the id %s', async (id) => {
    await registry.register('A', id);
    const path = `apps/A/${encodeURIComponent(id)}`;
    expect((await registry.json(path)).instance.instanceId).toBe(id);
    expect(await registry.status('PUT', path)).toBe(200);
    expect(await registry.status('DELETE', path)).toBe(200);
    expect(await registry.listed()).toEqual({});
  });

  it.each([
    ['PUT', 'apps/X/unknown'],
    ['DELETE', 'apps/X/unknown'],
    ['GET', 'apps/X/unknown'],
    ['GET', 'apps/X'],
    ['GET', 'instances/unknown'],
    ['PUT', 'apps/X/unknown/status?value=nonsense'],
    ['DELETE', 'apps/X/unknown/status'],
    ['PUT', 'apps/X/unknown/metadata?a=b'],
    ['GET', 'v1/apps'],
  ])('answer %s %s with 404 and no body', async (method, path) => {
    expect(await registry.send(method, path)).toMatchObject({ status: 404, text: '' });
  });

  it("keep a 403 empty on Muster's own routes too, with the cause in a header", async () => {
    const { status, text, headers } = await registry.send('PUT', 'muster/dashboard/out-of-service/A?id=i');
    expect([status, text, headers.get('x-muster-cause')]).toEqual([
      403,
      '',
      expect.stringContaining('dashboard'),
    ]);
  });

  it('refuse the delta with an empty 403 when it is switched off', async () => {
    const without = await startRegistry({ keys: { 'eureka.server.disable-delta': true } });
    expect(await without.send('GET', 'apps/delta')).toMatchObject({ status: 403, text: '' });
  });

  it("ignore a heartbeat's body, whatever it is", async () => {
    await registry.register('A', 'i');
    expect(await registry.status('PUT', 'apps/A/i?status=up', '{not json')).toBe(200);
  });

  it('compare timestamps, and give a peer that is behind the stored instance', async () => {
    await registry.register('A', 'i');
    const asPeer = { 'x-netflix-discovery-replication': 'true' };
    expect(await registry.status('PUT', `apps/A/i?lastDirtyTimestamp=${T + 1}`)).toBe(404);
    expect(await registry.status('PUT', `apps/A/i?lastDirtyTimestamp=${T - 1}`)).toBe(200);
    const conflict = await registry.send('PUT', `apps/A/i?lastDirtyTimestamp=${T - 1}`, undefined, asPeer);
    expect([conflict.status, decodeInstance(conflict.text, 'json').lastDirtyAt]).toEqual([409, T]);
  });

  it('put a metadata edit into the next delta', async () => {
    await registry.register('A', 'i', { metadata: { zone: 'a' } });
    expect(await registry.status('PUT', 'apps/A/i/metadata?weight=40&weight=1&a%20b=%3C%26%3E')).toBe(200);
    const delta = decodeApplications((await registry.send('GET', 'apps/delta')).text, 'json');
    const edited = delta.applications.flatMap(({ instances }) => instances).find(({ id }) => id === 'i');
    expect(edited?.metadata).toEqual({ zone: 'a', weight: '40', 'a b': '<&>' });
  });

  it('describe the node in JSON and in XML', async () => {
    expect((await registry.json('status')).instanceInfo).toMatchObject({
      status: 'UP',
      port: { $: registry.port },
    });
    expect((await raw('GET', '/eureka/status')).body.toString()).toMatch(
      /^<com.netflix.eureka.util.StatusInfo>/,
    );
  });
});

describe('the formats', () => {
  it.each([
    [undefined, 'xml', 'xml'],
    ['*/*', 'xml', 'xml'],
    ['application/json, application/*+json', 'json', 'json'],
    ['application/xml, application/json', 'json', 'xml'],
    ['application/xml;q=0.5, application/json', 'json', 'json'],
    ['text/html,application/xml;q=0.9,*/*;q=0.8', 'xml', 'xml'],
  ])('are labelled truly for Accept: %s', async (accept, list, single) => {
    await registry.register('A', 'i');
    for (const [path, format] of [
      ['apps', list],
      ['apps/A/i', single],
    ]) {
      const { headers, body } = await raw('GET', `/eureka/${path}`, accept ? { accept } : {});
      expect([headers['content-type'], body.toString()[0]]).toEqual([
        `application/${format}`,
        format === 'xml' ? '<' : '{',
      ]);
    }
  });

  it('show the true status of one instance in XML', async () => {
    await registry.register('A', 'i', { status: 'OUT_OF_SERVICE' });
    expect((await raw('GET', '/eureka/apps/A/i')).body.toString()).toContain(
      '<status>OUT_OF_SERVICE</status>',
    );
  });

  it('include gzip, in both directions, and the compact form', async () => {
    const body = gzipSync(JSON.stringify(registration('A', 'i')));
    expect(await registry.status('POST', 'apps/A', body, { 'content-encoding': 'gzip' })).toBe(204);
    const plain = await raw('GET', '/eureka/apps', { 'accept-encoding': 'gzip;q=0' });
    const zipped = await raw('GET', '/eureka/apps', { 'accept-encoding': 'deflate, gzip' });
    // The time of a renewal is worked out from its age, and may differ by a millisecond between two documents.
    const timeless = (body: Buffer) => body.toString().replace(/<lastRenewalTimestamp>\d+/, '');
    expect(timeless(gunzipSync(zipped.body))).toBe(timeless(plain.body));
    expect(plain.body.toString()).toContain('leaseInfo');
    expect(
      (await raw('GET', '/eureka/apps', { 'x-eureka-accept': 'Compact' })).body.toString(),
    ).not.toContain('leaseInfo');
  });

  it.each(['json', 'xml'] as const)(
    'keep metadata written in %s exactly, for both readers',
    async (written) => {
      const metadata = { system_version: '1.10', 'a/b': ' x ', 'a b': '<&>', '1x': 'a\r\nb', é: '007' };
      const body = encodeInstance(anInstance({ metadata }), written);
      expect(await registry.status('POST', 'apps/orders', body, written === 'xml' ? XML : {})).toBe(204);
      for (const read of ['json', 'xml'] as const) {
        const { text } = await registry.send('GET', 'apps', undefined, read === 'xml' ? XML : {});
        expect(decodeApplications(text, read).applications[0]?.instances[0]?.metadata).toEqual(metadata);
      }
    },
  );
});

describe("a peer's batch", () => {
  it('is applied in order, and a bad item fails alone', async () => {
    const item = (action: string, more = {}) => ({
      appName: 'A',
      id: 'i',
      lastDirtyTimestamp: T,
      action,
      ...more,
    });
    const { instance } = registration('A', 'i', { metadata: { padding: 'x'.repeat(150_000) } });
    const replicationList = [
      item('Heartbeat'),
      item('Register', { instanceInfo: instance }),
      item('Explode'),
      item('StatusUpdate', { status: 'OUT_OF_SERVICE' }),
      item('Heartbeat', { lastDirtyTimestamp: T - 1 }),
      item('DeleteStatusOverride', { status: 'UNKNOWN' }),
      item('Cancel', { id: 'other' }),
    ];
    const { responseList } = JSON.parse(
      (await registry.send('POST', 'peerreplication/batch/', { replicationList })).text,
    );
    expect(responseList.map(({ statusCode }) => statusCode)).toEqual([404, 200, 400, 200, 409, 200, 404]);
    expect(responseList[4].responseEntity.status).toBe('OUT_OF_SERVICE');
    expect(await registry.listed()).toEqual({ 'A/i': 'UP' });
  });
});

describe('bad input', () => {
  const good = JSON.stringify(registration('A', 'new'));
  const bomb = gzipSync(Buffer.alloc(50 * 2 ** 20, ' '));

  it.each<[string, string, unknown, Record<string, string>, number, RegExp]>([
    ['POST', 'apps/A', '{"instance":', {}, 400, /cannot parse request body/],
    ['POST', 'apps/A', '', {}, 400, /cannot parse request body/],
    ['POST', 'apps/A', '<!DOCTYPE a [<!ENTITY b "c">]><instance/>', XML, 400, /DOCTYPE/],
    ['POST', 'apps/A', registration('A', 'new', { hostName: '' }), {}, 400, /^Missing hostname$/],
    ['POST', 'apps/B', good, {}, 400, /^Mismatched appName, expecting B but was A$/],
    ['POST', 'apps/A', registration('A', '..'), {}, 400, /no URL can address it/],
    ['POST', 'apps/A', registration('A', 'new', { metadata: { a: '\u0001' } }), {}, 400, /not allowed/],
    ['POST', 'apps/A', `{"instance":{"x":${'['.repeat(9000)}${']'.repeat(9000)}}}`, {}, 400, /nested/],
    ['POST', 'apps/A', good, { 'content-type': 'text/plain' }, 415, /Content-Type/],
    ['POST', 'apps/A', good, { 'content-encoding': 'br' }, 415, /Content-Encoding/],
    ['POST', 'apps/A', good, { 'content-encoding': 'gzip' }, 400, /not valid gzip/],
    ['POST', 'apps/A', bomb, { 'content-encoding': 'gzip' }, 413, /limit of 2097152 bytes/],
    ['POST', 'apps/A', good + ' '.repeat(3 * 2 ** 20), {}, 413, /limit of 2097152 bytes/],
    ['POST', 'peerreplication/batch', '{}', {}, 400, /replicationList/],
    ['PUT', 'apps/A/i?lastDirtyTimestamp=soon', undefined, {}, 400, /lastDirtyTimestamp/],
    ['PUT', 'apps/A/i/status', undefined, {}, 400, /value must be one of/],
    ['PUT', 'apps/A/i/status?value=down', undefined, {}, 400, /value must be one of/],
    ['DELETE', 'apps/A/i/status?value=down', undefined, {}, 400, /value must be one of/],
    ['PUT', 'apps/A/i/metadata?=x', undefined, {}, 400, /key is empty/],
    ['PUT', 'apps/A/i/metadata?a=%00', undefined, {}, 400, /not allowed/],
    ['PUT', 'apps/A/i/metadata?a=%E9', undefined, {}, 400, /UTF-8/],
    ['PUT', 'apps/A/%E9', undefined, {}, 400, /UTF-8/],
    ['PUT', 'asg/group/status?value=ENABLED', undefined, {}, 400, /auto scaling/],
    ['GET', 'apps', undefined, { accept: 'text/csv' }, 406, /Accept/],
    ['DELETE', 'apps/A', undefined, {}, 405, /^$/],
    ['POST', 'unknown', '<instance/>', XML, 404, /^$/],
  ])(
    'to %s %s gets its cause and changes nothing (%#)',
    async (method, path, body, headers, status, cause) => {
      await registry.register('A', 'i');
      const { revision } = registry.core.table.changes;
      expect(await registry.send(method, path, body, headers)).toMatchObject({
        status,
        text: expect.stringMatching(cause),
      });
      expect(registry.core.table.changes.revision).toBe(revision);
    },
  );

  it('beyond the limit on instances gets 429', async () => {
    for (let n = 0; n < 20; n++) await registry.register('A', `i${n}`);
    expect(await registry.send('POST', 'apps/A', good)).toMatchObject({
      status: 429,
      text: expect.stringContaining('limit of 20'),
    });
  });
});
