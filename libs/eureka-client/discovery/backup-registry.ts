import { instanceFromJson, type Instance, type Metadata } from '#protocol';
import { FROM_BACKUP } from './listing.js';

export interface BackupInstance {
  readonly serviceId: string;
  readonly host: string;
  readonly port: number;
  readonly secure?: boolean;
  /** The instance's id. The default is `host:port`. */
  readonly instanceId?: string;
  readonly metadata?: Metadata;
}

/**
 * Supplies instances to call when the registry cannot be read at start-up. To use it, provide an implementation under
 * this class as the injection token, in any module of the app.
 */
export abstract class BackupRegistry {
  /** Is called at most once. It may return instances that were saved earlier from `DiscoveryClient.getInstances`. */
  abstract getInstances(remoteRegions: readonly string[]): BackupInstance[] | Promise<BackupInstance[]>;
}

/**
 * Turns a backup instance into a full record. Its `registeredAt` is `FROM_BACKUP`, so that it is dropped as soon as
 * the registry supplies instances of the same application.
 */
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
