import { Module } from '@nestjs/common';
import { BodyReader } from '../http/body-reader.js';
import { RoutingModule } from '../http/routing.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { AccessPolicy } from './roles.guard.js';
import { TrafficLimits } from './traffic.guard.js';

/**
 * Provides what the guards of `@RegistryRoutes()` need. Nest makes a new guard for each module that uses it, so the
 * counters and limits that hold for the whole registry live in these providers.
 */
@Module({
  imports: [RegistryModule, RoutingModule, TelemetryModule],
  providers: [AccessPolicy, TrafficLimits, { provide: BodyReader, useFactory: () => new BodyReader() }],
  exports: [RoutingModule, AccessPolicy, TrafficLimits, BodyReader],
})
export class SecurityModule {}
