import { once } from 'node:events';
import { get } from 'node:http';
import { afterEach, expect, it } from '@jest/globals';
import { closeAll, somePoll } from '../../support/pushed-clients.js';
import { type RegistryApp, startRegistry } from '../../support/registry-app.js';

afterEach(closeAll);

async function read(registry: RegistryApp, path: string, userAgent?: string) {
  const headers = userAgent ? { 'user-agent': userAgent } : {};
  const [response] = await once(get(registry.url + path, { headers, agent: false }), 'response');
  expect(response.resume().statusCode).toBe(200);
}

it('takes no tool, browser or monitor for a poller', async () => {
  const registry = await startRegistry();
  await registry.register('ORDERS', 'a');
  for (const userAgent of [
    'curl/8.5.0',
    'Wget/1.21.4',
    'HTTPie/3.2.2',
    'PostmanRuntime/7.39.0',
    'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0',
    'Prometheus/2.53.0',
    'kube-probe/1.30',
  ]) {
    for (const path of ['apps', 'apps/delta', 'apps/ORDERS']) await read(registry, path, userAgent);
    expect([userAgent, await somePoll(registry)]).toEqual([userAgent, false]);
  }
});

it.each([
  'Java-EurekaClient/v2.0.4',
  'Apache-HttpClient/5.4.1 (Java/17.0.13)',
  'python-httpx/0.28.1',
  'Go-http-client/1.1',
  'nest-muster',
  undefined,
])('takes a reader whose User-Agent is %s for a poller from its first fetch', async (userAgent) => {
  const registry = await startRegistry();
  await read(registry, 'apps', userAgent);
  expect(await somePoll(registry)).toBe(true);
});
