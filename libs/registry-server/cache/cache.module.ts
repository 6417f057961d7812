import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { ResponseCache } from './response-cache.js';

/** Keeps the list documents encoded. */
@Module({ imports: [RegistryModule], providers: [ResponseCache], exports: [ResponseCache] })
export class ResponseCacheModule {}
