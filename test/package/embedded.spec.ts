import { request } from 'node:http';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { allHosts, HostApp, PATIENCE_MS } from './host-app.js';

jest.setTimeout(PATIENCE_MS);
afterEach(stopPrograms);

/**
 * Sends a GET that offers an upgrade to HTTP/2, as Java's HTTP client does, and resolves with the status. The
 * registry must answer it even beside Socket.IO, which closes any upgrade request that is not its own after a
 * second.
 */
function offeringH2c(url: string) {
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAEAAEAA' };
  return new Promise((resolve, reject) =>
    request(url, { headers }, (response) => resolve(response.resume().statusCode))
      .on('error', reject)
      .end(),
  );
}

const hosts = allHosts.filter(({ nest, format }) => format === (nest === '12' ? 'esm' : 'cjs'));

describe.each(hosts)('a registry in a host on $title', (host) => {
  it('serves beside Swagger, a gateway and a static page, and ignores a SERVER_PORT that is no port', async () => {
    const app = new HostApp(host, 'with', 'registry-host', { env: { SERVER_PORT: 'tcp://10.0.0.1:80' } });
    const url = await app.url();
    const registry = new RegistryHttp(`${url}/eureka/`);
    await registry.register('ORDERS', 'one', { metadata: { padding: 'x'.repeat(200_000) } });
    expect(await registry.status('PUT', 'v2/apps/ORDERS/one')).toBe(200);
    expect(await registry.send('PUT', 'apps/ORDERS/two')).toMatchObject({ status: 404, text: '' });
    expect(await registry.listed()).toEqual({ 'ORDERS/one': 'UP' });
    expect(await app.reported('paths')).toEqual(['/api/hello']);
    expect(await (await fetch(url)).text()).toContain('<title>Shop');
    expect(await (await fetch(`${url}/api/hello`)).text()).toBe('hello');
    expect(await offeringH2c(`${url}/eureka/apps`)).toBe(200);
  });

  it("is behind the host's middleware for every path, despite a global prefix", async () => {
    const url = await new HostApp(host, 'with', 'registry-host', { env: { LOCKED: '1' } }).url();
    for (const path of ['/api/hello', '/eureka/apps', '/eureka/v2/apps/', '/actuator/prometheus']) {
      const statuses = await Promise.all(
        [{}, { 'x-host-key': 'yes' }].map(async (headers) => (await fetch(url + path, { headers })).status),
      );
      expect([path, ...statuses]).toEqual([path, 401, 200]);
    }
  });
});
