import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { ResponseCache } from './response-cache.js';

/**
 * Keeps the answers to Eureka's list requests encoded and compressed, so that a request does not encode them
 * again.
 */
@Module({ imports: [RegistryModule], providers: [ResponseCache], exports: [ResponseCache] })
export class ResponseCacheModule {}
