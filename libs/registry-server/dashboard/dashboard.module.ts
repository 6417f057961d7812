import { Module } from '@nestjs/common';
import { ClusterModule } from '../cluster/cluster.module.js';
import { RouteTable } from '../http/route-table.js';
import { RoutingModule } from '../http/routing.module.js';
import { MonitoringModule } from '../monitoring/monitoring.module.js';
import { ProbesModule } from '../probes/probes.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { SecurityModule } from '../security/security.module.js';
import { SplitsModule } from '../splits/splits.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { ActionsResource } from './actions.resource.js';
import { ApplicationSource } from './application-source.js';
import { DashboardSettings } from './dashboard-settings.js';
import { DataResource } from './data.resource.js';
import { EventHistory } from './event-history.js';
import { FleetSearch } from './fleet-search.js';
import { OperatorActions } from './operator-actions.js';
import { InstanceViews } from './instance-views.js';
import { NodeFacts } from './node-facts.js';
import { OverviewSource } from './overview-source.js';
import { PageResource } from './page.resource.js';
import { Preconditions } from './preconditions.js';
import { ServicePlans } from './service-plans.js';
import { ServiceSteps } from './service-steps.js';

/** Serves the operators' dashboard: the web page, and the JSON routes that its script calls. */
@Module({
  imports: [
    RegistryModule,
    ClusterModule,
    MonitoringModule,
    ProbesModule,
    RoutingModule,
    SecurityModule,
    SplitsModule,
    TelemetryModule,
  ],
  controllers: [PageResource, DataResource, ActionsResource],
  providers: [
    OverviewSource,
    NodeFacts,
    FleetSearch,
    EventHistory,
    OperatorActions,
    InstanceViews,
    ApplicationSource,
    Preconditions,
    ServicePlans,
    ServiceSteps,
  ],
})
export class DashboardModule {
  constructor({ enabled, path }: DashboardSettings, routes: RouteTable) {
    if (enabled) {
      routes.alias(path, 'muster/dashboard', 'page');
      routes.alias(`${path}/lastn`, 'muster/dashboard/lastn', 'page');
    } else routes.disabled.add(PageResource).add(DataResource).add(ActionsResource);
  }
}
