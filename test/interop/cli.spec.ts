import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { muster, MusterCommand } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { closeStubs, stubServer } from '../support/stub-servers.js';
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
    await eureka.register('ORDERS', id);
  }, START_MS);
  afterAll(stopPrograms);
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
        code: 0,
        stdout: `ORDERS ${id}: OUT_OF_SERVICE -> UNKNOWN\n`,
        stderr: expect.stringContaining('--status UP'),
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
});
