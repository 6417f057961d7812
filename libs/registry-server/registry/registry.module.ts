import { randomBytes } from 'node:crypto';
import { type Abstract, type FactoryProvider, Module } from '@nestjs/common';
import { Clock } from '#common';
import { LimitSettings } from '../settings/limit-settings.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { limitedLogins, SecuritySettings } from '../settings/security-settings.js';
import { AppGroups } from './app-groups.js';
import { Chronicle } from './chronicle.js';
import { Evictor } from './evictor.js';
import { FailureReports } from './failure-reports.js';
import { NodeContacts } from './node-contacts.js';
import { NodeIdentity } from './node-identity.js';
import { Durability, Readiness } from './readiness.js';
import { RecentActivity } from './recent-activity.js';
import { RegistryCore } from './registry-core.js';
import { LeaseView, RegistryView } from './registry-view.js';
import { Misses, Registry } from './registry.js';
import { RenewalRate } from './renewal-rate.js';
import { MeshPort, RedisPort } from './replication-port.js';
import { RunningClock } from './running-clock.js';
import { SelfPreservation } from './self-preservation.js';
import { SplitTable } from './split-table.js';
import { SplitlessNodes } from './splitless-nodes.js';
import { StoragePort } from './storage-port.js';
import { StreamHolders } from './stream-holders.js';
import { Tombstones } from './tombstones.js';

/** Makes one part of the assembled registry injectable by itself. */
function part<Part>(
  token: Abstract<Part>,
  select: (core: RegistryCore) => NoInfer<Part>,
): FactoryProvider<Part> {
  return { provide: token, inject: [RegistryCore], useFactory: select };
}

const PARTS: FactoryProvider[] = [
  part(RegistryView, (core) => core.table),
  part(LeaseView, (core) => core.leases),
  part(Registry, (core) => core.registry),
  part(MeshPort, (core) => core.meshPort),
  part(RedisPort, (core) => core.redisPort),
  part(StoragePort, (core) => core.storagePort),
  part(NodeIdentity, (core) => new NodeIdentity(core.nodeId)),
  part(AppGroups, (core) => core.groups),
  part(Chronicle, (core) => core.chronicle),
  part(Evictor, (core) => core.evictor),
  part(FailureReports, (core) => core.reports),
  part(Misses, (core) => core.registry.misses),
  part(NodeContacts, (core) => core.contacts),
  part(Readiness, (core) => core.readiness),
  part(RecentActivity, (core) => core.recent),
  part(RenewalRate, (core) => core.renewalRate),
  part(RunningClock, (core) => core.running),
  part(SelfPreservation, (core) => core.preservation),
  part(SplitTable, (core) => core.splits),
  part(SplitlessNodes, (core) => core.splitless),
  part(StreamHolders, (core) => core.holders),
  part(Tombstones, (core) => core.tombstones),
];

/**
 * Provides the registry: `RegistryView` and `LeaseView` for reading, `Registry` for writing, a port each for the two
 * kinds of cluster and for storage, and the smaller parts one by one.
 */
@Module({
  providers: [
    {
      provide: RegistryCore,
      inject: [Clock, RegistrySettings, LimitSettings, SecuritySettings],
      useFactory: (
        clock: Clock,
        settings: RegistrySettings,
        limits: LimitSettings,
        security: SecuritySettings,
      ) =>
        new RegistryCore(randomBytes(6).toString('base64url'), clock, Math.random, {
          ...settings,
          ...limits,
          limitedLogins: limitedLogins(security),
        }),
    },
    ...PARTS,
    Durability,
  ],
  exports: [...PARTS, Durability],
})
export class RegistryModule {}
