import { expect, it } from '@jest/globals';
import { withoutShorthands } from './shorthands.js';

it('writes `name` and `registryUrl` as the keys that they are short for', () => {
  const registryUrl = ['http://a.example/eureka/', new URL('http://b.example/eureka/')];
  expect(withoutShorthands({ name: 'orders', registryUrl, eureka: { instance: { hostname: 'h' } } })).toEqual(
    {
      'spring.application.name': 'orders',
      'eureka.client.service-url.defaultZone': 'http://a.example/eureka/,http://b.example/eureka/',
      eureka: { instance: { hostname: 'h' } },
    },
  );
});

it('takes `undefined` for not given, as an unset environment variable is', () => {
  expect(withoutShorthands({ name: undefined, registryUrl: undefined })).toEqual({});
});

it.each([
  [{ name: ' ' }, '"name" must be'],
  [{ name: 7 }, '"name" must be'],
  [{ registryUrl: [] }, '"registryUrl" must be'],
  [{ registryUrl: '' }, '"registryUrl" must be'],
  [{ name: 'a', spring: { application: { name: 'b' } } }, 'Give only one'],
  [
    { registryUrl: 'http://a/', eureka: { client: { serviceUrl: { defaultZone: 'http://b/' } } } },
    'Give only one',
  ],
])('refuses %j', (options, message) => {
  expect(() => withoutShorthands(options as never)).toThrow(message);
});
