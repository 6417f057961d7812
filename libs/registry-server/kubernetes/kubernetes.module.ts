import { Module } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { RegistryModule } from '../registry/registry.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import type { KubernetesBridge } from './kubernetes-bridge.js';
import { KubernetesSettings } from './kubernetes-settings.js';

/** Lists the endpoints of labelled Kubernetes Services as instances. It loads and contacts nothing unless enabled. */
@Module({
  imports: [RegistryModule, TelemetryModule],
  providers: [
    {
      provide: Symbol('KubernetesBridge'),
      inject: [KubernetesSettings, ModuleRef],
      useFactory: async (
        { enabled }: KubernetesSettings,
        module: ModuleRef,
      ): Promise<KubernetesBridge | null> =>
        enabled ? module.create((await import('./kubernetes-bridge.js')).KubernetesBridge) : null,
    },
  ],
})
export class KubernetesModule {}
