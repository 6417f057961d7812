import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { Storage } from './storage.js';

/** Keeps the registry on disk. */
@Module({ imports: [RegistryModule, TelemetryModule], providers: [Storage] })
export class StorageModule {}
