import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { muster, MusterCommand } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { closeInstances } from '../support/registration-contract.js';
import { expectAdmission } from '../support/admission.js';
import { stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { closeStubs, stubServer } from '../support/stub-servers.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';
import { startSpring } from './support/clients.js';
import { soon } from './support/http.js';
import { START_MS, startJavaEureka } from './support/java.js';

describe('the muster command against Java Eureka', () => {
  const id = 'host.example:orders:8080';
  let eureka;
  let peerPort;
  const cli = (...args) => muster([...args, '--url', eureka.url]);
  const json = async (...args) => JSON.parse((await cli(...args, '--json')).stdout);

  beforeAll(async () => {
    peerPort = (await stubServer((_, response) => response.writeHead(503).end())).port;
    const { url } = await startJavaEureka([
      `--eureka.client.service-url.defaultZone=http://me:hunter2@localhost:${peerPort}/eureka/`,
    ]);
    eureka = new RegistryHttp(`${url}/`);
    await eureka.register('ORDERS', id, { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 3600 } });
  }, START_MS);
  afterAll(closeInstances);
  afterAll(stopPrograms);
  afterAll(closeRegistries);
  afterAll(closeStubs);

  it('lists applications and instances', async () => {
    await eventually(
      async () => expect(await json('apps')).toMatchObject([{ name: 'ORDERS', instances: 1 }]),
      60_000,
      250,
    );
    expect(await json('instances', 'orders')).toMatchObject([{ instanceId: id, status: 'UP' }]);
    expect((await cli('instances', 'ordrs')).stderr).toContain('The nearest name is ORDERS.');
  }, 90_000);

  it('lists peers without their passwords', async () => {
    expect(await json('peers')).toEqual([
      { url: `http://me:******@localhost:${peerPort}/eureka/`, available: false },
    ]);
  });

  it('drains, restores and evicts, while a watch that has to poll follows', async () => {
    const watch = new MusterCommand(['watch', '--interval', '0.2', '--url', eureka.url]);
    const printed = (text) => eventually(() => expect(watch.stdout).toContain(text), 60_000);
    try {
      await printed(`present ORDERS ${id} UP`);
      expect(await json('drain', 'orders', id)).toMatchObject([{ before: 'UP', after: 'OUT_OF_SERVICE' }]);
      await printed('UP -> OUT_OF_SERVICE');
      expect(await cli('restore', 'orders', id)).toEqual({
        code: 1,
        stdout: `ORDERS ${id}: OUT_OF_SERVICE -> UNKNOWN\n`,
        stderr: expect.stringContaining('check that it still runs'),
      });
      await cli('drain', 'orders', id);
      expect(await json('restore', 'orders', id, '--status', 'UP')).toMatchObject([{ after: 'UP' }]);
      expect(await json('evict', 'orders', id)).toMatchObject([{ after: null }]);
      await printed(`removed ORDERS ${id}`);
      expect((await cli('evict', 'orders', id)).code).toBe(3);
    } finally {
      await watch.close();
    }
  }, 200_000);

  it('lets in a Nest service that starts out of service', () => expectAdmission(eureka.url), 90_000);

  it.each(['Java Eureka', 'Muster'])(
    'lets in a Spring service that starts out of service, on %s',
    async (kind) => {
      const registry = kind === 'Muster' ? await startRegistry() : eureka;
      const spring = await startSpring('spring-service', registry.url, 'late', [
        '--eureka.instance.instance-id=late-1',
        '--eureka.instance.initial-status=OUT_OF_SERVICE',
      ]);
      const listed = async () => (await registry.json('apps/LATE/late-1')).instance;
      const run = (command) => muster([command, 'late', 'late-1', '--url', registry.url]);
      const staysIn = async () => {
        for (let beats = 0; beats < 2; beats++) {
          const before = (await listed()).leaseInfo.lastRenewalTimestamp;
          await soon(async () =>
            expect((await listed()).leaseInfo.lastRenewalTimestamp).toBeGreaterThan(before),
          );
          expect((await listed()).status).toBe('UP');
        }
      };
      await soon(async () => expect((await listed()).status).toBe('OUT_OF_SERVICE'));
      expect(await run('restore')).toMatchObject({ code: 0, stdout: 'LATE late-1: OUT_OF_SERVICE -> UP\n' });
      await staysIn();

      expect((await run('drain')).code).toBe(0);
      expect((await run('restore')).code).toBe(0);
      await staysIn();
      // Imitates the registration that the Spring client sends whenever its own details change. That registration
      // still carries the client's initial status.
      const record = await listed();
      await registry.register('LATE', 'late-1', {
        ...record,
        status: 'OUT_OF_SERVICE',
        overriddenStatus: 'UNKNOWN',
      });
      await staysIn();
      await spring.program.stop('SIGKILL');
    },
    START_MS,
  );
});
