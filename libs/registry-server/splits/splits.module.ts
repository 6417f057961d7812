import { Module } from '@nestjs/common';
import { RegistryModule } from '../registry/registry.module.js';
import { SecurityModule } from '../security/security.module.js';
import { SplitlessWarnings } from './splitless-warnings.js';
import { Splits } from './splits.js';
import { SplitsResource } from './splits.resource.js';

/** Lets an operator share an application's calls between groups of its instances. */
@Module({
  imports: [RegistryModule, SecurityModule],
  controllers: [SplitsResource],
  providers: [Splits, SplitlessWarnings],
  exports: [Splits],
})
export class SplitsModule {}
