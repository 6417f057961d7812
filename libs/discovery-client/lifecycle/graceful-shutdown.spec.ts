import { once } from 'node:events';
import { get } from 'node:http';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, UseGuards } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { loadConfiguration } from '#config';
import { SleepingClock } from '../../../test/support/fake-clock.js';
import { stateOf } from '../../../test/support/promise-state.js';
import { closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { GracefulShutdown } from './graceful-shutdown.js';

const apps = [];
afterEach(async () => {
  await closeStubs();
  await Promise.all(apps.splice(0).map((app) => app.close()));
});

/** Builds the shutdown of an app that has the modules in `host`, and whose HTTP server never answers. */
async function shutdownOf(client = {}, host = {}, { isRegistered = true } = {}) {
  const clock = new SleepingClock();
  const log = { log: jest.fn(), warn: jest.fn() };
  const { server, url } = await stubServer(() => undefined);
  const app = await NestFactory.createApplicationContext({ module: class {}, ...host }, { logger: false });
  apps.push(app);
  const registrar = { wasListed: true, stop: jest.fn(async () => undefined) };
  const parts = {
    configuration: loadConfiguration({ options: { muster: { client } }, env: {} }),
    settings: { enabled: true },
    registrar: isRegistered ? registrar : undefined,
    own: { record: { portEnabled: true } },
    log,
  };
  const shutdown = new GracefulShutdown(
    parts,
    { httpAdapter: { getHttpServer: () => server } },
    app.get(ModulesContainer),
    { waitForCallers: (periodMs) => clock.sleep(periodMs) },
    clock,
  );
  shutdown.watch();
  return { shutdown, clock, log, server, url, registrar, app };
}

it.each([
  ['drain-period', { drainPeriod: '7s', minDrainPeriod: '3s' }],
  ['min-drain-period', { drainPeriod: '3s', minDrainPeriod: '7s' }],
])('withdraws at once, and serves until the longer period, %s, has passed', async (_name, settings) => {
  const { shutdown, clock, server, registrar } = await shutdownOf(settings);
  const stopped = shutdown.stop();
  expect(await stateOf(stopped)).toBe('pending');
  expect(registrar.stop).toHaveBeenCalledTimes(1);
  clock.advance(6999);
  expect(await stateOf(stopped)).toBe('pending');
  expect(server.listening).toBe(true);
  clock.advance(1);
  await stopped;
  expect(server.listening).toBe(false);
});

it('gives up on a call at the shutdown timeout, and says so', async () => {
  const { shutdown, clock, server, url, log } = await shutdownOf({ drainPeriod: 0, shutdownTimeout: '15s' });
  get(url, { agent: false }).on('error', () => undefined);
  await once(server, 'request');
  const stopped = shutdown.stop();
  expect(await stateOf(stopped)).toBe('pending');
  clock.advance(14_999);
  expect(await stateOf(stopped)).toBe('pending');
  clock.advance(1);
  await stopped;
  expect(log.warn.mock.calls).toEqual([[expect.stringContaining('1 calls still in flight after 15000 ms')]]);
});

it('leaves an app alone that neither registers nor has a minimum drain period', async () => {
  const { shutdown, server } = await shutdownOf({}, {}, { isRegistered: false });
  await shutdown.stop();
  expect(server.listening).toBe(true);
});

describe("the app's beforeApplicationShutdown hooks", () => {
  class Guard {
    canActivate() {
      return true;
    }
    beforeApplicationShutdown() {}
  }
  @Controller()
  @UseGuards(Guard)
  class Guarded {
    @Get()
    answer() {}
  }

  it.each([
    ['a provider', { providers: [Guard] }],
    ['a guard', { controllers: [Guarded] }],
  ])('keep the port open when %s has one', async (_name, host) => {
    const { shutdown, server } = await shutdownOf({ drainPeriod: 0 }, host);
    await shutdown.stop();
    expect(server.listening).toBe(true);
  });
});

describe('Terminus', () => {
  it('fails its health checks as soon as the app begins to stop', async () => {
    const host = { imports: [TerminusModule] };
    const { shutdown, clock, server, app, log } = await shutdownOf({ drainPeriod: '5s' }, host);
    const health = app.get(HealthCheckService);
    expect(await health.check([])).toMatchObject({ status: 'ok' });
    const stopped = shutdown.stop();
    expect(await stateOf(stopped)).toBe('pending');
    await expect(health.check([])).rejects.toMatchObject({ status: 503 });
    clock.advance(5000);
    await stopped;
    expect(server.listening).toBe(false);
    expect(log.warn).not.toHaveBeenCalled();
  });

  it('keeps the port open for its own wait, whose remedy is given at start-up', async () => {
    const host = { imports: [TerminusModule.forRoot({ gracefulShutdownTimeoutMs: 4000, logger: false })] };
    const { shutdown, server, log } = await shutdownOf({ drainPeriod: 0 }, host);
    expect(log.warn.mock.calls).toEqual([
      [expect.stringMatching(/4000 ms longer. Remove it, and set muster.client.min-drain-period=4000ms/)],
    ]);
    await shutdown.stop();
    expect(server.listening).toBe(true);
    expect(log.warn).toHaveBeenCalledTimes(1);
  });
});
