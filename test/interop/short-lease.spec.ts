import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { RegistryHttp } from '../support/registry-http.js';
import { cleanUp } from './support/folders.js';
import { START_MS, startJavaEureka } from './support/java.js';
import { startLoneMuster } from './support/muster.js';

jest.setTimeout(START_MS + 60_000);
afterAll(cleanUp);

it("JHipster's lease outlasts one lost heartbeat and then ends, on Java Eureka and on Muster", async () => {
  const servers = await Promise.all([
    startJavaEureka([
      '--eureka.server.enable-self-preservation=false',
      '--eureka.server.eviction-interval-timer-in-ms=250',
    ]),
    startLoneMuster(),
  ]);
  const outcomes = servers.map(async ({ url }) => {
    const registry = new RegistryHttp(`${url}/`);
    const status = () => registry.status('GET', 'apps/A/i');
    await registry.register('A', 'i', { leaseInfo: { renewalIntervalInSecs: 5, durationInSecs: 10 } });
    expect(await registry.status('PUT', 'apps/A/i')).toBe(200);
    await sleep(10_500);
    const afterLoss = await status();
    await eventually(async () => expect(await status()).toBe(404), 40_000, 250);
    return afterLoss;
  });
  expect(await Promise.all(outcomes)).toEqual([200, 200]);
});
