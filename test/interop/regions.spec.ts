import { afterAll, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { START_MS, startJavaEureka } from './support/java.js';

afterAll(stopPrograms);

it(
  'follows a Java Eureka as a remote region',
  async () => {
    const east = new RegistryHttp(`${(await startJavaEureka()).url}/`);
    await east.register('CART', 'one');
    const home = await startMuster([
      `--eureka.server.remote-region-urls-with-name.east=${east.url}`,
      '--eureka.server.remote-region-registry-fetch-interval=1',
    ]);
    const expectListed = (expected: Record<string, string>) =>
      eventually(async () => expect(await home.listed('apps?regions=east')).toEqual(expected), 60_000, 250);

    await expectListed({ 'CART/one': 'UP' });
    await east.register('MAIL', 'two');
    await east.send('PUT', 'apps/CART/one/status?value=OUT_OF_SERVICE');
    await expectListed({ 'CART/one': 'OUT_OF_SERVICE', 'MAIL/two': 'UP' });
    await east.send('DELETE', 'apps/CART/one');
    await expectListed({ 'MAIL/two': 'UP' });
  },
  START_MS,
);
