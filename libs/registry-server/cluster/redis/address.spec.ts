import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { redisAddress } from './address.js';

const addressOf = (url: string, more: Record<string, string> = {}) =>
  redisAddress(loadConfiguration({ options: { muster: { cluster: { redis: { url, ...more } } } }, env: {} }));

describe('a Redis URL', () => {
  it.each([
    ['redis://cache', { mode: 'single', endpoints: [{ host: 'cache', port: 6379 }], db: 0, tls: undefined }],
    [
      ' REDISS://[::1]:6380/2 ',
      { endpoints: [{ host: '::1', port: 6380 }], db: 2, tls: expect.any(Function) },
    ],
    ['redis://app:p%40ss@cache/', { username: 'app', password: 'p@ss', shown: 'redis://cache/' }],
    ['redis://:a/b@c:d@cache', { username: undefined, password: 'a/b@c:d', shown: 'redis://cache' }],
    ['redis://secret@cache', { username: undefined, password: 'secret' }],
    [
      'redis+sentinel://a,b:5000/main/1',
      { mode: 'sentinel', master: 'main', db: 1, endpoints: [{ port: 26379 }, { port: 5000 }] },
    ],
    [
      'rediss+cluster://a:7000, b:7001',
      { mode: 'cluster', tls: expect.any(Function), endpoints: [{ host: 'a' }, { host: 'b' }] },
    ],
  ])('is understood: %s', (url, wanted) => {
    expect(addressOf(url)).toMatchObject(wanted);
  });

  it.each([
    ['cache:6379', 'a URL like redis://host:6379/0'],
    ['http://:hidden@cache', 'a URL like redis://'],
    ['redis://', 'a URL like redis://'],
    ['redis://:hidden@cache:99999', 'a URL like redis://'],
    ['redis://cache/0?password=hidden', 'a URL like redis://'],
    ['redis://a,b', 'several hosts need'],
    ['redis+sentinel://a', '/master-name'],
    ['redis+cluster://a/1', 'a URL like redis+cluster://'],
    ['redis://:hidden%@cache', 'must be written %25'],
  ])('is refused without showing it: %s', (url, problem) => {
    expect(() => addressOf(url)).toThrow(problem);
    expect(() => addressOf(url)).not.toThrow('hidden@');
    expect(() => addressOf(url)).not.toThrow('=hidden');
  });

  it('is refused with settings that it would leave unused', () => {
    expect(() => addressOf('redis://cache', { trustStore: 'ca.pem' })).toThrow('needs a rediss://');
    expect(() => addressOf('redis://cache', { sentinelPassword: 'x' })).toThrow('needs a redis+sentinel://');
    expect(() => addressOf('redis://cache', { keyPrefix: 'a}b' })).toThrow('key-prefix');
  });
});
