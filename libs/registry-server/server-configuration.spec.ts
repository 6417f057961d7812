import { describe, expect, it } from '@jest/globals';
import { KNOWN_KEYS, loadServerConfiguration } from './server-configuration.js';

const check = async (...args: string[]) =>
  (await loadServerConfiguration({ args, env: {} })).effective(KNOWN_KEYS);
const isClassValidatorLoaded = () => 'classValidatorMetadataStorage' in globalThis;

describe("the server's settings", () => {
  // This test must come first, because the later ones load class-validator.
  it('load class-validator only once DNS or a probe is configured', async () => {
    await check();
    await check('--muster.cluster.redis.url=redis://127.0.0.1', '--spring.security.user.password=secret');
    await expect(check('--muster.limits.max-instances=many')).rejects.toThrow('it must be a whole number');
    expect(isClassValidatorLoaded()).toBe(false);

    await check('--muster.dns.port=8600');
    expect(isClassValidatorLoaded()).toBe(true);
  });

  it.each([
    '--muster.dns.address=127.0.0.1',
    '--muster.dns.address=::',
    '--muster.dns.address=fe80::1%br-lan',
    '--muster.dns.domain=.My_Services.Example.',
    '--muster.probes.db.targets=db-1:5432,[::1]:65535',
  ])('accept %s', async (arg) => {
    await expect(check(arg)).resolves.toBeDefined();
  });

  it.each([
    ['muster.dns.address', 'localhost', 'it must be an IP address'],
    ['muster.dns.address', '127.0.0.1%lo', 'it must be an IP address'],
    ['muster.dns.domain', 'a..b', 'it must be a domain name of up to 200 characters'],
    ['muster.dns.domain', `${'a.'.repeat(100)}a`, 'it must be a domain name of up to 200 characters'],
    ['muster.probes.db.targets', 'db:1,db:65536', 'it must list at least one host:port'],
    ['muster.probes.db.http-path', 'health', 'it must be a percent-encoded path that starts with /'],
  ])('refuse %s=%s', async (key, value, problem) => {
    await expect(check(`--${key}=${value}`)).rejects.toThrow(
      `Invalid ${key} "${value}" (from the command line): ${problem}`,
    );
  });

  it('are checked under every spelling of a key', async () => {
    await expect(check('--muster.dns-address=localhost')).rejects.toThrow('it must be an IP address');
  });

  it('refuse a probe whose only key is misspelt', async () => {
    await expect(check('--muster.probes.db.target=db:1')).rejects.toThrow('at least one host:port');
  });
});
