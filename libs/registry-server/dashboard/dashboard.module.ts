import { Module } from '@nestjs/common';
import { ClusterModule } from '../cluster/cluster.module.js';
import { RouteTable } from '../http/route-table.js';
import { RoutingModule } from '../http/routing.module.js';
import { MonitoringModule } from '../monitoring/monitoring.module.js';
import { ProbesModule } from '../probes/probes.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { SecurityModule } from '../security/security.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { DashboardSettings } from './dashboard-settings.js';
import { DataResource } from './data.resource.js';
import { EventHistory } from './event-history.js';
import { FleetSearch } from './fleet-search.js';
import { InstanceActions } from './instance-actions.js';
import { NodeFacts } from './node-facts.js';
import { OverviewSource } from './overview-source.js';
import { PageResource } from './page.resource.js';

/** Serves the operators' dashboard: the web page, and the JSON routes that its script calls. */
@Module({
  imports: [
    RegistryModule,
    ClusterModule,
    MonitoringModule,
    ProbesModule,
    RoutingModule,
    SecurityModule,
    TelemetryModule,
  ],
  controllers: [PageResource, DataResource],
  providers: [OverviewSource, NodeFacts, FleetSearch, EventHistory, InstanceActions],
})
export class DashboardModule {
  constructor({ enabled, path }: DashboardSettings, routes: RouteTable) {
    if (enabled) {
      routes.alias(path, 'muster/dashboard', 'page');
      routes.alias(`${path}/lastn`, 'muster/dashboard/lastn', 'page');
    } else routes.disabled.add(PageResource).add(DataResource);
  }
}
