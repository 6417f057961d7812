import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { RegistryUrls } from './registry-urls.js';
import { RouteTable } from './route-table.js';

/** Knows the registry's routes and URLs. */
@Module({
  imports: [RegistryModule],
  providers: [RouteTable, RegistryUrls],
  exports: [RouteTable, RegistryUrls],
})
export class RoutingModule {}
