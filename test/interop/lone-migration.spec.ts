import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, expect, it, jest } from '@jest/globals';
import { freePort } from '../support/processes.js';
import { loneEurekaArguments } from './support/builds.mjs';
import { expectNoLoss, startSpring } from './support/clients.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { soon } from './support/http.js';
import { printed, START_MS, startEurekaServer } from './support/java.js';
import { serve } from './support/muster.js';
import { RegistryApi } from './support/registry-api.js';

jest.setTimeout(START_MS);
afterAll(cleanUp);

it("Muster takes over a lone Java server's port, file and registry, and a Spring client loses nothing", async () => {
  const cwd = temporaryFolder();
  const port = await freePort();
  const properties = loneEurekaArguments(port).map((argument) => argument.slice('--'.length));
  await writeFile(join(cwd, 'application.properties'), properties.join('\n'));
  const registry = new RegistryApi(`http://127.0.0.1:${port}/eureka`);
  const java = await startEurekaServer('eureka-server', [], { cwd });
  await registry.register('QUIET', 'quiet-1');
  await registry.register('QUIET', 'drained');
  await registry.write('PUT', 'apps/QUIET/drained/status?value=OUT_OF_SERVICE');
  const spring = await startSpring('spring-service', registry.url, 'spring');
  await soon(async () => expect(await spring.apps()).toEqual(['quiet', 'spring']));

  const sparePort = await freePort();
  const copier = serve([`--server.port=${sparePort}`, '--muster.storage.dir=state'], { cwd });
  expect(await soon(() => new RegistryApi(`http://127.0.0.1:${sparePort}/eureka`).instances())).toHaveLength(
    3,
  );
  await printed(copier, /Copied the registry/);
  await copier.stop();

  await java.stop();
  serve(['--muster.storage.dir=state'], { cwd });
  expect(await soon(() => registry.instances())).toHaveLength(3);
  expect(await registry.instance('QUIET', 'drained')).toMatchObject({ status: 'OUT_OF_SERVICE' });
  await expectNoLoss(spring, ['QUIET', 'SPRING']);
});
