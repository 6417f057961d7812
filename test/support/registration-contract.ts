import { afterEach, expect, it } from '@jest/globals';
import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule, HealthCheckHandler, ServiceRegistration } from '#discovery-client/index';
import { eventually } from './eventually.js';
import { collectingLogger } from './registry-app.js';

const running = new Set<INestApplicationContext>();
let count = 0;

/**
 * Picks a new instance id on the registry at `url`. Returns helpers that start Nest apps under that id, read its
 * entry in the registry, and change the entry as an operator would. `operator` holds headers for those requests.
 */
export function instanceOn(url: string, operator: Record<string, string> = {}) {
  count++;
  const id = `shared-${count}`;
  const entry = `${url.replace(/\/$/, '')}/apps/CONTRACT/${id}`;
  const headers = { accept: 'application/json', 'content-type': 'application/json', ...operator };
  const listed = async () => {
    const response = await fetch(entry, { headers });
    return response.ok ? (await response.json()).instance : undefined;
  };
  /**
   * Starts a Nest app that registers under the id. The app registers a port but does not listen on it. By default it
   * sends a heartbeat only once an hour, so a change that a test sees was not caused by a heartbeat.
   */
  const start = async (keys = {}, providers = []) => {
    const options = {
      'spring.application.name': 'contract',
      'eureka.instance': { instanceId: id, hostname: '127.0.0.1' },
      'eureka.instance.non-secure-port': 1001,
      'eureka.instance.lease-renewal-interval-in-seconds': 3600,
      'eureka.instance.lease-expiration-duration-in-seconds': 7200,
      'eureka.client.service-url.defaultZone': url,
      'eureka.client.registry-fetch-interval-seconds': 1,
      'muster.client.drain-period': 0,
      ...keys,
    };
    const logs: string[] = [];
    const host = { module: class {}, imports: [DiscoveryClientModule.forRoot(options as never)], providers };
    const app = await NestFactory.createApplicationContext(host, { logger: collectingLogger(logs) });
    running.add(app);
    await eventually(() => expect(logs.join('\n')).toContain('Registered CONTRACT'));
    const close = () => {
      running.delete(app);
      return app.close();
    };
    return { registration: app.get(ServiceRegistration), logs, close };
  };
  return {
    start,
    listed,
    expectListed: (expected: object) =>
      eventually(async () => expect(await listed()).toMatchObject(expected)),
    operate: async (method: string, path: string) =>
      expect((await fetch(entry + path, { method, headers })).status).toBe(200),
    /** Registers `instance` directly, to imitate the entry that a crashed process leaves behind. */
    leave: async (instance: object) => {
      const body = JSON.stringify({ instance });
      expect((await fetch(entry.replace(`/${id}`, ''), { method: 'POST', headers, body })).status).toBe(204);
    },
  };
}

export async function closeInstances() {
  await Promise.all([...running].map((app) => app.close()));
  running.clear();
}

const OUT = { 'eureka.instance.initial-status': 'OUT_OF_SERVICE' };
const SECOND = { 'eureka.instance.non-secure-port': 1002 };
const onPort = (port: number) => ({ status: 'UP', port: { $: port } });

/** Defines the tests of a Nest client's registration that must pass on any registry, Muster's or Java's. */
export function registrationContract(url: () => string) {
  afterEach(closeInstances);

  it('follows setStatus out of service and back, with no override', async () => {
    const { start, expectListed } = instanceOn(url());
    const { registration } = await start();
    for (const status of ['OUT_OF_SERVICE', 'UP', 'OUT_OF_SERVICE', 'DOWN', 'UP'] as const) {
      registration.setStatus(status);
      await expectListed({ status, overriddenStatus: 'UNKNOWN' });
    }
  });

  it("leaves an operator's override in force", async () => {
    const { start, expectListed, operate } = instanceOn(url());
    const { registration } = await start();
    await operate('PUT', '/status?value=OUT_OF_SERVICE');
    for (const status of ['OUT_OF_SERVICE', 'UP'] as const) {
      registration.setStatus(status);
      registration.setMetadata({ step: status });
      await expectListed({
        status: 'OUT_OF_SERVICE',
        overriddenStatus: 'OUT_OF_SERVICE',
        metadata: { step: status },
      });
    }
  });

  it('keeps an instance that starts out of service out, though it is healthy, until it is let in', async () => {
    const { start, expectListed, listed, operate } = instanceOn(url());
    let health = 'UP';
    const { registration } = await start(
      { ...OUT, 'eureka.client.instance-info-replication-interval-seconds': 1 },
      [{ provide: HealthCheckHandler, useValue: { getStatus: () => health } }],
    );
    expect((await listed()).status).toBe('OUT_OF_SERVICE');
    await operate('PUT', '/status?value=UP');
    await expectListed({ status: 'UP' });
    health = 'DOWN';
    await expectListed({ status: 'DOWN' });
    health = 'UP';
    await expectListed({ status: 'UP' });
    await operate('DELETE', '/status?value=OUT_OF_SERVICE');
    await expectListed({ status: 'OUT_OF_SERVICE' });
    registration.setStatus('UP');
    await expectListed({ status: 'UP' });
  });

  it.each([
    ['UP', 'OUT_OF_SERVICE'],
    ['OUT_OF_SERVICE', 'UP'],
  ])('starts %s after a process whose clock was ahead crashed while %s', async (status, before) => {
    const { start, listed, leave } = instanceOn(url());
    const first = await start();
    const record = await listed();
    await first.close();
    await leave({ ...record, status: before, lastDirtyTimestamp: String(Date.now() + 60_000) });
    const { logs } = await start({ 'eureka.instance.initial-status': status });
    expect((await listed()).status).toBe(status);
    expect(logs.join('\n')).not.toContain('Another process');
  });

  it.each([
    ['the listed one', 1002, 1001],
    ['the other one', 1001, 1002],
  ])('tells two processes with one id, and lists the survivor when %s stops', async (_, stops, stays) => {
    const { start, expectListed, listed } = instanceOn(url());
    const processes = { 1001: await start(), 1002: await start(SECOND) };
    // Nest's logger is global, so the logs of the app that started second hold the messages of both apps.
    const warnings = () =>
      processes[1002].logs.flatMap((line) => /^Another process, at (\S+),/.exec(line)?.[1] ?? []);
    await eventually(() => expect(warnings()).toEqual(['http://127.0.0.1:1002', 'http://127.0.0.1:1001']));
    await expectListed(onPort(1002));
    await processes[stops].close();
    if (stays === 1002) expect(await listed()).toMatchObject(onPort(stays));
    await expectListed(onPort(stays));
    await processes[stays].close();
    expect(await listed()).toBeUndefined();
  });

  it('does not withdraw the entry of a successor that it had not noticed', async () => {
    const { start, listed } = instanceOn(url());
    const old = await start({ 'eureka.client.fetch-registry': false });
    await start(SECOND);
    await old.close();
    expect(await listed()).toMatchObject(onPort(1002));
  });

  it('takes the entry back from a process that crashed, even with no copy of the registry', async () => {
    const { start, expectListed, listed, leave } = instanceOn(url());
    await start({
      'eureka.client.fetch-registry': false,
      'eureka.instance.lease-renewal-interval-in-seconds': 1,
    });
    const port = { $: 1002, '@enabled': 'true' };
    await leave({ ...(await listed()), port, lastDirtyTimestamp: String(Date.now() + 60_000) });
    await expectListed(onPort(1001));
  });
}
