import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { Endpoint } from './address.js';

/**
 * Returns the TLS options for connecting to `host`, with a server name (SNI) added. Hosted Redis services route
 * connections by that name, and ioredis sends none by itself. `configured` are the hosts in the configured URL.
 *
 * A Sentinel or a Cluster may send the node on to an IP address that is not in the URL. The node then sends the first
 * host name in the URL, and accepts a certificate that is valid for either that name or the address.
 */
export function tlsWithServerName(
  tls: ConnectionOptions,
  host: string,
  configured: readonly Endpoint[],
): ConnectionOptions {
  if (!isIP(host)) return { ...tls, servername: host };
  if (configured.some((endpoint) => endpoint.host === host)) return tls;
  return {
    ...tls,
    servername: configured.find((endpoint) => !isIP(endpoint.host))?.host,
    // Each check returns an error or `undefined`, so the certificate is refused only if both checks fail.
    checkServerIdentity: (name, certificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(name, certificate),
  };
}
