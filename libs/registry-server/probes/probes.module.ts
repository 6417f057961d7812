import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { Probes } from './probes.js';

/** Lists things that run no client, for as long as they pass a check. */
@Module({ imports: [RegistryModule, TelemetryModule], providers: [Probes], exports: [Probes] })
export class ProbesModule {}
