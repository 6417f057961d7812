import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { AccessPolicy } from './roles.guard.js';
import { TrafficLimits } from './traffic.guard.js';

/** The rules behind the controllers' guards. */
@Module({
  imports: [RegistryModule, TelemetryModule],
  providers: [AccessPolicy, TrafficLimits],
  exports: [AccessPolicy, TrafficLimits],
})
export class SecurityModule {}
