import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import type { INestApplication } from '@nestjs/common';
import { DiscoveryClient, DiscoveryHttp, ServiceRegistration } from '#discovery-client/index';
import { springMetadata, startSpring, type Client } from './support/clients.js';
import { cleanUp } from './support/folders.js';
import { getText, soon } from './support/http.js';
import { START_MS, startJavaEureka } from './support/java.js';
import { startLoneMuster } from './support/muster.js';
import { startNest } from './support/nest.js';
import { RegistryApi } from './support/registry-api.js';

jest.setTimeout(START_MS);

const METADATA = { system_version: '007', 'a/b c': `<é> & "日本語"` };

describe.each([
  ['Java Eureka', startJavaEureka],
  ['Muster', startLoneMuster],
])('a Nest service and a Spring service on %s', (_, startRegistry) => {
  let registry: RegistryApi;
  let spring: Client;
  let nest: INestApplication | undefined;

  const springAsNestSeesIt = () => nest.get(DiscoveryClient).getInstances('spring');
  const nestAsSpringSeesIt = async () => (await spring.view()).find(({ app }) => app === 'NEST');

  beforeAll(async () => {
    registry = new RegistryApi((await startRegistry()).url);
    nest = await startNest(registry.url, { instance: { metadataMap: METADATA } });
    spring = await startSpring('spring-service', registry.url, 'spring', [springMetadata(METADATA)]);
  });
  afterAll(async () => {
    await nest?.close();
    await cleanUp();
  });

  it('Nest finds Spring and calls it by name', async () => {
    const expected = { serviceId: 'SPRING', uri: spring.url, metadata: METADATA };
    await soon(() => expect(springAsNestSeesIt()).toMatchObject([expected]));
    const response = await nest.get(DiscoveryHttp).fetch('http://spring/hello');
    expect(await response.text()).toBe('hello from spring');
  });

  it('Spring finds Nest and calls it by name', async () => {
    await soon(async () => expect(await nestAsSpringSeesIt()).toMatchObject({ metadata: METADATA }));
    expect(await getText(`${spring.url}/call/nest`)).toBe('hello from nest');
  });

  it("Spring follows Nest's metadata and status", async () => {
    const registration = nest.get(ServiceRegistration);
    await registration.setMetadata({ weight: '40' });
    await soon(async () => expect(await nestAsSpringSeesIt()).toMatchObject({ metadata: { weight: '40' } }));
    await registration.setStatus('DOWN');
    await soon(async () => expect(await nestAsSpringSeesIt()).toBeUndefined());
    await registration.setStatus('UP');
    await soon(async () => expect(await nestAsSpringSeesIt()).toBeDefined());
  });

  it('Nest registers again when it is forgotten', async () => {
    const { instanceId } = (await registry.instances()).find(({ app }) => app === 'NEST');
    await registry.write('DELETE', `apps/NEST/${instanceId}`);
    await soon(async () =>
      expect(await registry.instance('NEST', instanceId)).toMatchObject({ status: 'UP' }),
    );
  });

  it('each sees the other leave', async () => {
    await soon(async () => expect(await nestAsSpringSeesIt()).toBeDefined());
    await nest.close();
    await soon(async () => expect(await nestAsSpringSeesIt()).toBeUndefined());

    nest = await startNest(registry.url);
    await soon(() => expect(springAsNestSeesIt()).toHaveLength(1));
    await spring.program.stop();
    await soon(() => expect(springAsNestSeesIt()).toEqual([]));
  });
});
