import { messageOf, SystemClock } from '#common';
import type { Configuration, PendingRequest } from '#config';
import { type ConfigClientSettings, ConfigDiscoverySettings } from '../settings/config-client-settings.js';
import { ReadFailure } from './read-failure.js';
import type { ReadOptions } from './read-options.js';
import { parseAddresses, type ServerAddress } from './server-address.js';

/** Returns the servers to try for a request, in order and each with its login. There is at least one. */
export async function findServers(
  { request, configuration }: PendingRequest,
  settings: ConfigClientSettings,
  failFast: boolean,
  options: ReadOptions,
): Promise<ServerAddress[]> {
  const imported = parseAddresses(request.address, 'the configserver: import');
  const written = (): ServerAddress[] => {
    const addresses =
      imported.length > 0 ? imported : parseAddresses(settings.uri, 'spring.cloud.config.uri');
    if (addresses.length === 0) throw new ReadFailure('settings', 'spring.cloud.config.uri is empty');
    return addresses.map((address) => withLogin(address, settings));
  };
  const { enabled, serviceId } = configuration.bind(ConfigDiscoverySettings);
  if (!enabled) return written();
  try {
    return await discover(serviceId, configuration, settings, options);
  } catch (error) {
    // As in Spring, a URL that is given as well stands in for the registry, unless `fail-fast` is set.
    if (failFast || (imported.length === 0 && !configuration.hasValue('spring.cloud.config.uri')))
      throw error;
    return written();
  }
}

/** The keys `username` and `password` each replace their half of the login in a URL. */
function withLogin({ url, login }: ServerAddress, settings: ConfigClientSettings): ServerAddress {
  const password = settings.password?.trim() || login?.password;
  const username =
    (settings.username === 'user' ? undefined : settings.username) ?? login?.username ?? 'user';
  return password === undefined ? { url } : { url, login: { username, password } };
}

async function discover(
  serviceId: string,
  configuration: Configuration,
  settings: ConfigClientSettings,
  { signal, clock = new SystemClock(), isOwnRegistry }: ReadOptions,
): Promise<ServerAddress[]> {
  const failure = (kind: ReadFailure['kind'], reason: string): ReadFailure =>
    new ReadFailure(kind, `${serviceId} cannot be looked up in the registry: ${reason}`);
  const { ClientSettings, RegistryConnection, RegistryError, uriOf } = await import('#eureka-client');
  if (!configuration.bind(ClientSettings).enabled)
    throw failure('settings', 'eureka.client.enabled is false');
  let connection: InstanceType<typeof RegistryConnection> | undefined;
  try {
    connection = new RegistryConnection(configuration, clock);
    const { document } = await connection.api.fetchVip(serviceId, { signal });
    const found = document.applications
      .flatMap(({ instances }) => instances)
      .filter(({ status }) => status === 'UP')
      .flatMap((instance) => {
        const { configPath = '', user = 'user', password } = instance.metadata;
        const address = usableAddress(`${uriOf(instance)}/${configPath.replace(/^\//, '')}`);
        if (!address) return [];
        return password === undefined
          ? withLogin(address, settings)
          : { ...address, login: { username: user, password } };
      });
    if (found.length === 0) throw failure('no-answer', 'it has no instance that is UP');
    return found;
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof ReadFailure) throw error;
    if (error instanceof RegistryError && error.kind === 'unreachable' && isOwnRegistry?.(configuration))
      throw failure(
        'settings',
        'this is its only node, and has not started. Name the server by its URL instead',
      );
    throw failure(error instanceof RegistryError ? 'no-answer' : 'settings', messageOf(error));
  } finally {
    await connection?.close();
  }
}

/** One instance whose record makes no URL must not hide the others. */
function usableAddress(url: string): ServerAddress | undefined {
  if (!URL.canParse(url)) return undefined;
  const { origin, pathname } = new URL(url);
  return { url: origin + pathname.replace(/\/+$/, '') };
}
