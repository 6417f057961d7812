import { Injectable, Logger, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { take } from 'rxjs';
import { Clock } from '#common';
import { Configuration } from '#config';
import {
  AutoRegistrationSettings,
  ClientSettings,
  type LeaseApi,
  OwnInstance,
  Registrar,
  type ServiceRegistration,
} from '#eureka-client';
import { NodeInstance } from './node-instance.js';
import { RegistryEvents } from '../events/registry-events.js';
import { Registry } from '../registry/registry.js';
import { namesNodes } from './shared/peer-urls.js';

/**
 * Registers this node as an instance in its own registry once it is ready. By default it does so only if the settings
 * name a registry node, and `eureka.client.register-with-eureka` overrides that. The entry is replicated like any
 * other.
 */
@Injectable()
export class SelfRegistration implements OnModuleInit, OnModuleDestroy {
  private registrar: Registrar | undefined;
  private stopped = false;

  constructor(
    private readonly registry: Registry,
    private readonly clock: Clock,
    private readonly configuration: Configuration,
    private readonly instance: NodeInstance,
    private readonly events: RegistryEvents,
    private readonly discovery: DiscoveryService,
  ) {}

  onModuleInit(): void {
    const { configuration } = this;
    const settings = configuration.bind(ClientSettings);
    const allowed =
      settings.enabled && settings.registerWithEureka && configuration.bind(AutoRegistrationSettings).enabled;
    const wanted = namesNodes(settings) || configuration.isSet('eureka.client.register-with-eureka');
    // If the same app also runs a discovery client, that client registers the app under the same id, and this class
    // must not.
    const client = this.clientsRegistration();
    if (!client && !(allowed && wanted)) return;
    this.events
      .on('server-started')
      .pipe(take(1))
      .subscribe(() => (client ? this.adopt(client) : this.start(settings)));
  }

  /** Cancels the registration. This hook runs before replication stops, so the cancellation still reaches the peers. */
  async onModuleDestroy(): Promise<void> {
    this.stopped = true;
    await this.registrar?.stop();
  }

  /**
   * Marks the discovery client's registration as this node's own. Its heartbeats never leave the machine, so
   * self-preservation must not take them as proof that the network works. It also gets the metadata of the node's
   * features, as the node's own registration would.
   */
  private adopt(registration: ServiceRegistration): void {
    const { instance } = registration;
    const missing = Object.entries(this.instance.metadata).filter(([key]) => !(key in instance.metadata));
    if (missing.length > 0) registration.setMetadata(Object.fromEntries(missing));
    this.registry.markOwnInstance({ app: instance.serviceId, id: instance.instanceId });
  }

  /**
   * Finds the registration of a discovery client in the same app. The provider is looked up by name, because the
   * client may come from the package's CommonJS build, whose classes are different objects from those imported here.
   */
  private clientsRegistration(): ServiceRegistration | undefined {
    const provider = this.discovery
      .getProviders()
      .find(({ name, host }) => name === 'ServiceRegistration' && host?.name === 'DiscoveryClientModule');
    return provider?.instance as ServiceRegistration | undefined;
  }

  private start(settings: ClientSettings): void {
    if (this.stopped) return;
    const { clock, registry } = this;
    const own = new OwnInstance(this.instance.describe(), clock);
    const api: LeaseApi = {
      register: async (instance) => registry.register(instance),
      renew: async ({ app, id, status, lastDirtyAt }) =>
        registry.renew(app, id, { status, lastDirtyAt }) === 'renewed',
      cancel: async ({ app, id }) => registry.cancel(app, id),
    };
    registry.markOwnInstance(own.record);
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
