import type { Configuration } from '#config';
import { type CurrentTls, type Log, reloadingTls } from '#common';
import { RedisSettings } from './redis-settings.js';

const PREFIX = 'muster.cluster.redis';
export const URL_KEY = `${PREFIX}.url`;

/** A Redis URL is parsed with this pattern because the built-in `URL` class cannot parse a list of several hosts. */
const URL_PATTERN =
  /^(?<scheme>rediss?(?:\+(?<mode>sentinel|cluster))?):\/\/(?:(?<login>.*)@)?(?<hosts>[^/]*)(?<path>.*)$/i;
const HOST_PATTERN = /^(?:\[(?<ipv6>[\da-f:.]+)\]|(?<name>[\w.-]+))(?::(?<port>\d{1,5}))?$/i;
const PATHS = {
  single: { pattern: /^\/?(?<db>\d{1,5})?$/, example: 'redis://host:6379/0' },
  sentinel: {
    pattern: /^\/(?<master>[\w.:-]+)(?:\/(?<db>\d{1,5})?)?$/,
    example: 'redis+sentinel://host1:26379,host2:26379/master-name',
  },
  cluster: { pattern: /^\/?0?$/, example: 'redis+cluster://host1:6379,host2:6379' },
};

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export interface RedisAddress {
  readonly mode: keyof typeof PATHS;
  readonly endpoints: readonly Endpoint[];
  readonly master: string | undefined;
  readonly db: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly sentinelPassword: string | undefined;
  readonly tls: CurrentTls | undefined;
  /** The URL without its credentials, for logs and status pages. */
  readonly shown: string;
}

/** Reads where Redis is and how to log in from the settings. Throws `ConfigurationError` if they are invalid. */
export function redisAddress(configuration: Configuration, log?: Log): RedisAddress {
  const settings = configuration.bind(RedisSettings);
  const url = URL_PATTERN.exec(settings.url?.trim() ?? '')?.groups ?? {};
  const { scheme = '', login = '', hosts = '', path = '' } = url;
  const mode = (url.mode?.toLowerCase() ?? 'single') as RedisAddress['mode'];
  const invalid = (problem: string): Error => configuration.invalid(URL_KEY, problem);

  const named = hosts.split(',');
  const endpoints = named.flatMap((host) => endpointOf(host, mode === 'sentinel' ? 26_379 : 6379) ?? []);
  const place = PATHS[mode].pattern.exec(path);
  if (!place || endpoints.length < named.length)
    throw invalid(`it must be a URL like ${PATHS[mode].example}`);
  if (mode === 'single' && endpoints.length > 1)
    throw invalid('several hosts need redis+sentinel:// or redis+cluster://');
  if (mode !== 'sentinel' && settings.sentinelPassword !== undefined)
    throw configuration.invalid(`${PREFIX}.sentinel-password`, 'it needs a redis+sentinel:// URL');

  const [username, password] = credentialsOf(login, invalid);
  return {
    mode,
    endpoints,
    master: place.groups?.master,
    db: Number(place.groups?.db ?? 0),
    username: settings.username ?? username,
    password: settings.password ?? password,
    sentinelPassword: settings.sentinelPassword,
    tls: tlsOf(configuration, settings, /^rediss/i.test(scheme), log),
    shown: `${scheme}://${hosts}${path}`,
  };
}

/**
 * Parses a `host:port` in a reply from Redis. Redis puts no brackets around an IPv6 address, so the last colon counts.
 */
export function announcedEndpoint(hostAndPort: string): Endpoint {
  const colon = hostAndPort.lastIndexOf(':');
  return { host: hostAndPort.slice(0, colon), port: Number(hostAndPort.slice(colon + 1)) };
}

function endpointOf(text: string, defaultPort: number): Endpoint | undefined {
  const { ipv6, name, port: written } = HOST_PATTERN.exec(text.trim())?.groups ?? {};
  const host = ipv6 ?? name;
  const port = Number(written ?? defaultPort);
  return host && port > 0 && port < 65_536 ? { host, port } : undefined;
}

/** Splits the `user:password` part of a URL. Text with no colon is a password, as it is for redis-cli. */
function credentialsOf(login: string, invalid: (problem: string) => Error): (string | undefined)[] {
  const colon = login.indexOf(':');
  try {
    const parts = [login.slice(0, Math.max(0, colon)), login.slice(colon + 1)];
    return parts.map((part) => decodeURIComponent(part) || undefined);
  } catch {
    throw invalid(`a % in the login must be written %25, or use ${PREFIX}.password`);
  }
}

function tlsOf(
  configuration: Configuration,
  { trustStore, keyStore }: RedisSettings,
  isSecure: boolean,
  log: Log | undefined,
): CurrentTls | undefined {
  const [trusted, own] = [`${PREFIX}.trust-store`, `${PREFIX}.key-store`];
  if (!isSecure) {
    if (trustStore ?? keyStore)
      throw configuration.invalid(trustStore ? trusted : own, 'it needs a rediss:// URL');
    return undefined;
  }
  return reloadingTls(
    {
      keyStore: { key: own, location: keyStore },
      trustStore: { key: trusted, location: trustStore },
    },
    log,
  );
}
