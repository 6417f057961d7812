import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { RouteTable } from './route-table.js';

/** Finds the route of a request. */
@Module({ imports: [RegistryModule], providers: [RouteTable], exports: [RouteTable] })
export class RoutingModule {}
