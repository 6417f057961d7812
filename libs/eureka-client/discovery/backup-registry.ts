import { instanceFromJson, type Instance, type Metadata } from '#protocol';
import { FROM_BACKUP } from './listing.js';

export interface BackupInstance {
  readonly serviceId: string;
  readonly host: string;
  readonly port: number;
  readonly secure?: boolean;
  /** By default `host:port`. */
  readonly instanceId?: string;
  readonly metadata?: Metadata;
}

/** Provide one in any module to have instances to call when the registry cannot be read at start-up. */
export abstract class BackupRegistry {
  /** Asked at most once. Saved results of `getInstances` will do. */
  abstract getInstances(remoteRegions: readonly string[]): BackupInstance[] | Promise<BackupInstance[]>;
}

export function fromBackup({
  serviceId,
  host,
  port,
  secure = false,
  instanceId,
  metadata,
}: BackupInstance): Instance {
  const record = {
    instanceId: instanceId ?? `${host}:${port}`,
    app: serviceId,
    hostName: host,
    ipAddr: host,
    status: 'UP',
    port: { $: port, '@enabled': !secure },
    securePort: { $: port, '@enabled': secure },
    vipAddress: serviceId,
    dataCenterInfo: { name: 'MyOwn' },
    metadata,
  };
  return { ...instanceFromJson(record, 0), registeredAt: FROM_BACKUP };
}
