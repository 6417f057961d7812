import type { Instance } from '#protocol';
import { authority } from '#common';
import { portOf, RPC_PORT_KEYS, uriOf } from './listing.js';

/**
 * Returns the addresses of an instance as text for people to read. The HTTP URL comes first, followed by the gRPC and
 * TCP ports from the instance's metadata, with commas between them. If the metadata names the instance's main port as
 * its gRPC or TCP port, that port is shown only in that form, and not as an HTTP URL too.
 */
export function describeAddress(instance: Instance): string {
  const { hostName, metadata, portEnabled, securePortEnabled } = instance;
  const rpc = (['grpc', 'tcp'] as const)
    .map((scheme) => ({
      scheme,
      port: Number(RPC_PORT_KEYS[scheme].map((key) => metadata[key]).find(Boolean)),
    }))
    .filter(({ port }) => isPort(port));
  const addresses = rpc.map(({ scheme, port }) => `${scheme}://${authority(hostName, port)}`);
  const registered = portOf(instance);
  const showsHttp = portEnabled || securePortEnabled || rpc.length === 0;
  if (isPort(registered) && showsHttp && !rpc.some(({ port }) => port === registered))
    addresses.unshift(uriOf(instance));
  return addresses.join(',') || `${hostName} (no port)`;
}

function isPort(port: number): boolean {
  return Number.isInteger(port) && port > 0 && port < 65_536;
}
