import { Module } from '@nestjs/common';
import { ResponseCacheModule } from '../cache/cache.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { RegistryViews } from './registry-views.js';
import { RemoteRegions } from './remote-regions.js';

/**
 * Fetches the registries of remote regions, and merges their instances into the lists that this node serves.
 */
@Module({
  imports: [RegistryModule, ResponseCacheModule, TelemetryModule],
  providers: [RemoteRegions, RegistryViews],
  exports: [RegistryViews],
})
export class RegionsModule {}
