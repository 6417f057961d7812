import { randomBytes } from 'node:crypto';
import { Module } from '@nestjs/common';
import { Clock } from '#common';
import { LimitSettings } from '../settings/limit-settings.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { limitedLogins, SecuritySettings } from '../settings/security-settings.js';
import { Durability, Readiness } from './readiness.js';
import { RegistryCore } from './registry-core.js';
import { Registry } from './registry.js';

/** The instances and Eureka's rules for them, and the state of this node. */
@Module({
  providers: [
    {
      provide: RegistryCore,
      inject: [Clock, RegistrySettings, LimitSettings, SecuritySettings],
      useFactory: (
        clock: Clock,
        settings: RegistrySettings,
        limits: LimitSettings,
        security: SecuritySettings,
      ) =>
        new RegistryCore(randomBytes(6).toString('base64url'), clock, Math.random, {
          ...settings,
          ...limits,
          limitedLogins: limitedLogins(security),
        }),
    },
    { provide: Registry, inject: [RegistryCore], useFactory: ({ registry }: RegistryCore) => registry },
    Readiness,
    Durability,
  ],
  exports: [RegistryCore, Registry, Readiness, Durability],
})
export class RegistryModule {}
