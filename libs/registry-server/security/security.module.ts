import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { AccessPolicy } from './access-policy.js';
import { Intake } from './intake.guard.js';
import { TrafficLimits } from './traffic.guard.js';

/**
 * Provides what the guards of `@RegistryRoutes()` need. Nest makes a new guard for each module that uses it, so the
 * counters and limits that hold for the whole registry live in these providers.
 */
@Module({
  imports: [RegistryModule, TelemetryModule],
  providers: [AccessPolicy, Intake, TrafficLimits],
  exports: [AccessPolicy, Intake, TrafficLimits],
})
export class SecurityModule {}
