import type { Instance } from '#protocol';
import { authority } from '#common';
import { portOf, RPC_PORT_KEYS, uriOf } from './listing.js';

/**
 * Where an instance takes calls, for people to read: its HTTP URL, then the gRPC and TCP ports in its metadata, with
 * commas between them. A registered port that the metadata also names is shown once, as what the metadata says it is.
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
  const isOffered = portEnabled || securePortEnabled || rpc.length === 0;
  if (isPort(registered) && isOffered && !rpc.some(({ port }) => port === registered))
    addresses.unshift(uriOf(instance));
  return addresses.join(',') || `${hostName} (no port)`;
}

function isPort(port: number): boolean {
  return Number.isInteger(port) && port > 0 && port < 65_536;
}
