import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { InstanceRegistry } from './instance-registry.js';
import { RegistryEvents } from './registry-events.js';

/** What a host may inject. */
@Module({
  imports: [RegistryModule],
  providers: [RegistryEvents, InstanceRegistry],
  exports: [RegistryEvents, InstanceRegistry],
})
export class EventsModule {}
