import { Module } from '@nestjs/common';
import { ClusterModule } from '../cluster/cluster.module.js';
import { RegionsModule } from '../regions/regions.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { SecurityModule } from '../security/security.module.js';
import { WatchModule } from '../watch/watch.module.js';
import { ApplicationResource } from './application.resource.js';
import { ApplicationsResource } from './applications.resource.js';
import { InstanceResource } from './instance.resource.js';
import { Lists } from './lists.js';
import { PeerReplicationResource } from './peer-replication.resource.js';
import { StatusResource } from './status.resource.js';
import { VipResource } from './vip.resource.js';

/** Eureka's REST API. */
@Module({
  imports: [RegistryModule, ClusterModule, RegionsModule, SecurityModule, WatchModule],
  controllers: [
    ApplicationsResource,
    ApplicationResource,
    InstanceResource,
    VipResource,
    PeerReplicationResource,
    StatusResource,
  ],
  providers: [Lists],
})
export class ApiModule {}
