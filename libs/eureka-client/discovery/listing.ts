import type { Instance, Metadata } from '#protocol';
import { authority } from '#common';
import type { ServiceInstance } from './discovery-client.js';

/** This value of `registeredAt` marks an instance that came from the app's `BackupRegistry` and not from a registry. */
export const FROM_BACKUP = -1;

/** The fields of an instance that the client's local copy of the registry keeps. */
export interface Listing {
  /** The object that lookups return for this instance. */
  readonly view: ServiceInstance;
  readonly vipAddress: string;
  readonly secureVipAddress: string;
  /** Whether the instance runs in another region than this client. */
  readonly isRemote: boolean;
  readonly leaseDurationMs: number;
  /**
   * The time at which the registry accepted the instance's registration. Finding the same time in a later snapshot
   * proves that the registry has not restarted. It is 0 for a registration that is known only from a poll of recent
   * changes (a delta), because that registration may have been made after a restart. It is `FROM_BACKUP` for an
   * instance from the app's `BackupRegistry`.
   */
  registeredAt: number;
  lastDirtyAt: number;
}

export function amazonZoneOf({ dataCenter }: Instance): string | undefined {
  return dataCenter.metadata?.['availability-zone'];
}

export function zoneOf(instance: Instance): string | undefined {
  return instance.metadata.zone ?? amazonZoneOf(instance);
}

/** Returns the port that callers use: the secure port if it is enabled, and otherwise the plain port. */
export function portOf({ securePortEnabled, securePort, port }: Instance): number {
  return securePortEnabled ? securePort : port;
}

export function uriOf(instance: Instance): string {
  return `${instance.securePortEnabled ? 'https' : 'http'}://${authority(instance.hostName, portOf(instance))}`;
}

export function toServiceInstance(instance: Instance): ServiceInstance {
  const { hostName: host, securePortEnabled: secure, metadata } = instance;
  return {
    serviceId: instance.app,
    instanceId: instance.id,
    host,
    port: portOf(instance),
    secure,
    uri: uriOf(instance),
    zone: zoneOf(instance),
    status: instance.status,
    metadata,
  };
}

export function toListing(instance: Instance, isRemote: boolean): Listing {
  const { vipAddress = '', secureVipAddress = '', leaseDurationMs, registeredAt, lastDirtyAt } = instance;
  return {
    view: toServiceInstance(instance),
    vipAddress,
    secureVipAddress,
    isRemote,
    leaseDurationMs,
    registeredAt,
    lastDirtyAt,
  };
}

/** Whether two listings of an instance are equal in everything except their timestamps, which lookups do not show. */
export function sameListing(a: Listing, b: Listing): boolean {
  return (
    a.view.status === b.view.status &&
    a.view.uri === b.view.uri &&
    a.view.zone === b.view.zone &&
    a.vipAddress === b.vipAddress &&
    a.secureVipAddress === b.secureVipAddress &&
    a.isRemote === b.isRemote &&
    a.leaseDurationMs === b.leaseDurationMs &&
    sameMetadata(a.view.metadata, b.view.metadata)
  );
}

function sameMetadata(a: Metadata, b: Metadata): boolean {
  if (a === b) return true;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => a[key] === b[key]);
}

/**
 * The metadata keys under which an instance may publish its TCP or gRPC port. All of them are read, and this client
 * registers the first of each list. `gRPC_port` is the key that Java's gRPC starter reads.
 */
export const RPC_PORT_KEYS = {
  // The last two keys of each list are the only forms that an environment variable can produce.
  tcp: ['tcp-port', 'tcpPort', 'tcp.port', 'tcpport'],
  grpc: ['gRPC_port', 'gRPC.port', 'grpc.port', 'grpcport'],
} as const;
