import { Inject, Injectable, type OnApplicationBootstrap, type OnApplicationShutdown } from '@nestjs/common';
import { BackupRegistry } from '../discovery/backup-registry.js';
import { InstanceSettings } from '../settings/instance-settings.js';
import { LifecycleSettings } from '../settings/lifecycle-settings.js';
import { ClientParts } from './client-parts.js';
import { HostExtensions } from './host-extensions.js';
import { OutermostHooks } from './outermost-hooks.js';
import { RegistrationLifecycle } from './registration-lifecycle.js';

/**
 * Discovery starts before the host's hooks and ends after them, so that they can call other services.
 * Registration starts after them and ends before them, so that no call meets a host that is not ready.
 */
@Injectable()
export class ClientLifecycle implements OnApplicationBootstrap, OnApplicationShutdown {
  // A hybrid app whose microservice initialises itself runs the bootstrap hooks twice.
  private discovering: Promise<void> | undefined;
  private registering: Promise<void> | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HostExtensions) private readonly extensions: HostExtensions,
    @Inject(RegistrationLifecycle) private readonly registration: RegistrationLifecycle,
    @Inject(OutermostHooks) hooks: OutermostHooks,
  ) {
    hooks.afterBootstrap = () => (this.registering ??= this.orClose(() => registration.start()));
    hooks.beforeDestroy = () => registration.stop();
  }

  onApplicationBootstrap(): Promise<void> {
    return (this.discovering ??= this.orClose(async () => {
      await this.registration.prepare();
      await this.startDiscovery();
    }));
  }

  onApplicationShutdown(): Promise<void> {
    return this.parts.close();
  }

  private async startDiscovery(): Promise<void> {
    const { discovery, configuration, settings } = this.parts;
    const { startupWait } = configuration.bind(LifecycleSettings);
    const { asyncClientInitialization } = configuration.bind(InstanceSettings);
    const started = discovery?.start(startupWait, this.extensions.find(BackupRegistry));
    if (!asyncClientInitialization || settings.shouldEnforceFetchRegistryAtInit) await started;
  }

  /** Nobody closes an app that failed to start, and the client's timers would keep its process alive. */
  private async orClose(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      await this.parts.close();
      throw error;
    }
  }
}
