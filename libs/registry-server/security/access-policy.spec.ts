import 'reflect-metadata';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { loadConfiguration } from '#config';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { Deployment } from '../settings/settings.module.js';
import { Metrics } from '../telemetry/metrics.js';
import { AccessPolicy } from './access-policy.js';

const TLS = '--server.ssl.certificate=registry.pem';

/** The listener is a stand-in, so that no test opens a port beyond loopback. */
function warningsAt(address: string, args: string[] = [], standalone = true) {
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
  const host = new HttpAdapterHost();
  host.httpAdapter = { getHttpServer: () => ({ address: () => ({ address, port: 8761 }) }) } as any;
  new AccessPolicy(
    loadConfiguration({ args, env: {} }),
    new FakeClock(),
    host,
    new Deployment(standalone),
    new Metrics(),
  ).onApplicationBootstrap();
  host.listening = true;
  return warn.mock.calls.filter(([line]) => line.includes('has no login')).length;
}

afterEach(() => {
  jest.restoreAllMocks();
});

describe('the warning about an open registry', () => {
  it.each(['0.0.0.0', '::', '192.0.2.1', '::ffff:192.0.2.1'])('comes once on %s', (address) => {
    expect(warningsAt(address)).toBe(1);
  });

  it.each(['127.0.0.1', '127.0.1.1', '::1', '::ffff:127.0.0.1'])('does not come on %s', (address) => {
    expect(warningsAt(address)).toBe(0);
  });

  it.each([
    ['a login', ['--spring.security.user.password=secret'], true, 0],
    ['required client certificates', [TLS, '--server.ssl.client-auth=need'], true, 0],
    ['optional client certificates', [TLS, '--server.ssl.client-auth=want'], true, 1],
    ["certificates that a host's listener ignores", [TLS, '--server.ssl.client-auth=need'], false, 1],
  ])('takes account of %s', (_, args, standalone, count) => {
    expect(warningsAt('::', args, standalone)).toBe(count);
  });
});
