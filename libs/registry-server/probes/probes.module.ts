import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { Probes } from './probes.js';

/**
 * Registers services that run no Eureka client, such as databases, for as long as they pass a TCP or HTTP
 * check.
 */
@Module({ imports: [RegistryModule, TelemetryModule], providers: [Probes], exports: [Probes] })
export class ProbesModule {}
