import { Injectable, Logger, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { take } from 'rxjs';
import { Configuration } from '#config';
import type { LeaseApi } from '#discovery-client/registration/lease-keeper';
import { OwnInstance } from '#discovery-client/registration/own-instance';
import { Registrar } from '#discovery-client/registration/registrar';
import { AutoRegistrationSettings, ClientSettings } from '#discovery-client/settings/client-settings';
import { NodeInstance } from '../node/node-instance.js';
import { RegistryEvents } from '../node/registry-events.js';
import { RegistryCore } from '../registry/registry-core.js';
import { namesNodes } from './peer-urls.js';

/** Lists this node in its own registry once it is open, from where the entry replicates like any other. */
@Injectable()
export class SelfRegistration implements OnModuleInit, OnModuleDestroy {
  private registrar: Registrar | undefined;
  private stopped = false;

  constructor(
    private readonly core: RegistryCore,
    private readonly configuration: Configuration,
    private readonly instance: NodeInstance,
    private readonly events: RegistryEvents,
    private readonly modules: ModulesContainer,
  ) {}

  onModuleInit(): void {
    const { configuration } = this;
    const settings = configuration.bind(ClientSettings);
    const allowed =
      settings.enabled && settings.registerWithEureka && configuration.bind(AutoRegistrationSettings).enabled;
    if (!allowed || !(namesNodes(settings) || configuration.isSet('eureka.client.register-with-eureka')))
      return;
    // A discovery client in the same app registers it under the same id.
    if ([...this.modules.values()].some(({ name }) => name === 'DiscoveryClientModule')) return;
    this.events
      .on('server-started')
      .pipe(take(1))
      .subscribe(() => this.start(settings));
  }

  /** Comes before the cluster stops, so the peers still hear of the cancel. */
  async onModuleDestroy(): Promise<void> {
    this.stopped = true;
    await this.registrar?.stop();
  }

  private start(settings: ClientSettings): void {
    if (this.stopped) return;
    const { clock, table, registry } = this.core;
    const own = new OwnInstance(this.instance.describe(), clock);
    const api: LeaseApi = {
      register: async (instance) => registry.register(instance),
      renew: async ({ app, id, status, lastDirtyAt }) =>
        registry.renew(app, id, { status, lastDirtyAt }) === 'renewed',
      cancel: async ({ app, id }) => registry.cancel(app, id),
    };
    table.own = own.record;
    this.registrar = new Registrar({
      own,
      api,
      settings,
      clock,
      log: new Logger('Cluster'),
      requestTimeoutMs: 0,
    });
    void this.registrar.start();
  }
}
