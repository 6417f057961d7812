import { describe, expect, it } from '@jest/globals';
import { KNOWN_KEYS, loadServerConfiguration } from './server-configuration.js';

const check = (...args: string[]) => loadServerConfiguration({ args, env: {} }).effective(KNOWN_KEYS);
const isClassValidatorLoaded = () => 'classValidatorMetadataStorage' in globalThis;

describe("the server's settings", () => {
  // This test must come first, because the later ones load class-validator.
  it('load class-validator only once DNS or a probe is configured', () => {
    check();
    check('--muster.cluster.redis.url=redis://127.0.0.1', '--spring.security.user.password=secret');
    expect(() => check('--muster.limits.max-instances=many')).toThrow('it must be a whole number');
    expect(isClassValidatorLoaded()).toBe(false);

    check('--muster.dns.port=8600');
    expect(isClassValidatorLoaded()).toBe(true);
  });

  it.each([
    '--muster.dns.address=127.0.0.1',
    '--muster.dns.address=::',
    '--muster.dns.address=fe80::1%br-lan',
    '--muster.dns.domain=.My_Services.Example.',
    '--muster.probes.db.targets=db-1:5432,[::1]:65535',
  ])('accept %s', (arg) => {
    expect(() => check(arg)).not.toThrow();
  });

  it.each([
    ['muster.dns.address', 'localhost', 'it must be an IP address'],
    ['muster.dns.address', '127.0.0.1%lo', 'it must be an IP address'],
    ['muster.dns.domain', 'a..b', 'it must be a domain name of up to 200 characters'],
    ['muster.dns.domain', `${'a.'.repeat(100)}a`, 'it must be a domain name of up to 200 characters'],
    ['muster.probes.db.targets', 'db:1,db:65536', 'it must list at least one host:port'],
    ['muster.probes.db.http-path', 'health', 'it must be a percent-encoded path that starts with /'],
  ])('refuse %s=%s', (key, value, problem) => {
    expect(() => check(`--${key}=${value}`)).toThrow(
      `Invalid ${key} "${value}" (from the command line): ${problem}`,
    );
  });

  it('are checked under every spelling of a key', () => {
    expect(() => check('--muster.dns-address=localhost')).toThrow('it must be an IP address');
  });

  it('refuse a probe whose only key is misspelt', () => {
    expect(() => check('--muster.probes.db.target=db:1')).toThrow('at least one host:port');
  });
});
