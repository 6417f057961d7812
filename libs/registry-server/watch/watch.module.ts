import { Module } from '@nestjs/common';
import { ClusterModule } from '../cluster/cluster.module.js';
import { RegionsModule } from '../regions/regions.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { SecurityModule } from '../security/security.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { BrokenStreams } from './broken-streams.js';
import { ConnectedInstances } from './connected-instances.js';
import { CrashDetector } from './crash-detector.js';
import { DistantChecks } from './distant-checks.js';
import { FailureReportResource } from './failure-report.resource.js';
import { LaneAddresses } from './lane-addresses.js';
import { LivenessChecks } from './liveness-checks.js';
import { PollingClients } from './polling-clients.js';
import { StreamOffer, Streams } from './streams.js';
import { WatchHub } from './watch-hub.js';
import { WatchResource } from './watch.resource.js';

/**
 * Pushes the registry's changes to clients over an event stream, and uses those streams to detect crashed
 * instances.
 */
@Module({
  imports: [RegistryModule, ClusterModule, RegionsModule, SecurityModule, TelemetryModule],
  controllers: [WatchResource, FailureReportResource],
  providers: [
    Streams,
    WatchHub,
    StreamOffer,
    PollingClients,
    CrashDetector,
    ConnectedInstances,
    BrokenStreams,
    LivenessChecks,
    DistantChecks,
    LaneAddresses,
  ],
  exports: [StreamOffer, WatchHub],
})
export class WatchModule {}
