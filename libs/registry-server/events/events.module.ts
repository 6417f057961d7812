import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { InstanceRegistry } from './instance-registry.js';
import { RegistryEvents } from './registry-events.js';

/**
 * Provides the services through which an app that embeds the registry can read it and subscribe to its
 * events.
 */
@Module({
  imports: [RegistryModule],
  providers: [RegistryEvents, InstanceRegistry],
  exports: [RegistryEvents, InstanceRegistry],
})
export class EventsModule {}
