import type { Instance, Metadata } from '#protocol';
import { authority } from '#common';
import type { ServiceInstance } from './discovery-client.js';

/** The `registeredAt` of an instance that no registry has listed. */
export const FROM_BACKUP = -1;

/** What the local copy keeps of an instance. */
export interface Listing {
  readonly view: ServiceInstance;
  readonly vipAddress: string;
  readonly secureVipAddress: string;
  readonly isRemote: boolean;
  readonly leaseDurationMs: number;
  /** When the registry accepted it, by the latest snapshot; 0 if it has registered since. */
  registeredAt: number;
  lastDirtyAt: number;
}

export function amazonZoneOf({ dataCenter }: Instance): string | undefined {
  return dataCenter.metadata?.['availability-zone'];
}

export function zoneOf(instance: Instance): string | undefined {
  return instance.metadata.zone ?? amazonZoneOf(instance);
}

/** The port that callers use. */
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

/** Whether no caller could tell the two apart. */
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

/** The metadata that holds an instance's other ports. The first is what is registered, and Java's gRPC starter reads. */
export const RPC_PORT_KEYS = {
  // The last ones are all that an environment variable can spell.
  tcp: ['tcp-port', 'tcpPort', 'tcp.port', 'tcpport'],
  grpc: ['gRPC_port', 'gRPC.port', 'grpc.port', 'grpcport'],
} as const;
