import type { DiscoveryClientOptions } from './client-options.js';

/**
 * Returns the options with the shorthands `name` and `registryUrl` replaced by the configuration keys that they stand
 * for. Throws if a shorthand has a bad value, or if its key is given as well.
 */
export function withoutShorthands(given: DiscoveryClientOptions | undefined): object {
  const { name, registryUrl, ...options } = given ?? {};
  const urls: unknown[] | undefined = registryUrl === undefined ? undefined : [registryUrl].flat();
  if (name !== undefined && (typeof name !== 'string' || name.trim() === ''))
    throw new TypeError('The option "name" must be the name of this service, such as "orders".');
  if (urls && (urls.length === 0 || !urls.every(isUrl)))
    throw new TypeError(
      'The option "registryUrl" must be a URL such as http://host:8761/eureka/, or a list of them.',
    );
  if (name !== undefined && options.spring?.application?.name !== undefined)
    throw new TypeError('The option "name" is short for spring.application.name. Give only one of them.');
  if (urls && options.eureka?.client?.serviceUrl?.['defaultZone'] !== undefined)
    throw new TypeError(
      'The option "registryUrl" is short for eureka.client.serviceUrl.defaultZone. Give only one of them.',
    );
  return {
    ...options,
    ...(name !== undefined && { 'spring.application.name': name }),
    ...(urls && { 'eureka.client.service-url.defaultZone': urls.join() }),
  };
}

function isUrl(value: unknown): boolean {
  return value instanceof URL || (typeof value === 'string' && value.trim() !== '');
}
