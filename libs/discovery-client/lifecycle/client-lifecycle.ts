import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AttemptHook } from '../balancing/calling/attempt-hook.js';
import { CallSetup } from '../balancing/calling/call-setup.js';
import { BackupRegistry, ClientParts, FETCHING, InstanceSettings, LifecycleSettings } from '#eureka-client';
import { startModuleOf } from '../internals/nest.js';
import { GracefulShutdown } from './graceful-shutdown.js';
import { hasRegistry, HostExtensions } from './host-extensions.js';
import { RegistrationLifecycle } from './registration-lifecycle.js';

/**
 * Starts and stops the client from Nest's lifecycle hooks. Discovery starts before the app's own hooks and stops after
 * them, so that those hooks can call other services. Registration starts after the app's hooks and ends before them, so
 * that no caller is sent to an app that is not ready.
 */
@Injectable()
export class ClientLifecycle implements OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
  // Each start-up step is remembered so that it runs only once. Nest runs the bootstrap hooks twice in a hybrid app
  // (HTTP plus a microservice) whose microservice initialises itself.
  private discovering: Promise<void> | undefined;
  private registering: Promise<void> | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HostExtensions) private readonly extensions: HostExtensions,
    @Inject(RegistrationLifecycle) private readonly registration: RegistrationLifecycle,
    @Inject(GracefulShutdown) private readonly shutdown: GracefulShutdown,
    @Inject(CallSetup) private readonly calls: CallSetup,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {
    startModuleOf(ClientLifecycle, 'first', modules, parts.log);
  }

  /**
   * Looks up the providers with which the app extends the client, which may not exist before this hook. From now on, an
   * outgoing call starts discovery itself if it is made before `onApplicationBootstrap`.
   */
  onModuleInit(): void {
    this.calls.start(this.extensions.findAll(AttemptHook), async () => {
      await this.onApplicationBootstrap();
      await this.parts.discovery?.firstOutcome();
    });
  }

  onApplicationBootstrap(): Promise<void> {
    this.discovering ??= this.closingOnFailure(async () => {
      this.shutdown.watch();
      await this.registration.prepare();
      await this.startDiscovery();
    });
    return this.discovering;
  }

  /** `OutermostHooks` calls this after all of the app's own `onApplicationBootstrap` hooks. */
  afterHostBootstrap(): Promise<void> {
    this.registering ??= this.closingOnFailure(() => this.registration.start());
    return this.registering;
  }

  /** `OutermostHooks` calls this before any of the app's own `onModuleDestroy` hooks. */
  beforeHostDestroy(): Promise<void> {
    this.registration.stop();
    return this.shutdown.stop();
  }

  onApplicationShutdown(): Promise<void> {
    return this.parts.close();
  }

  private async startDiscovery(): Promise<void> {
    const { discovery, configuration, settings, outages } = this.parts;
    const { startupWait } = configuration.bind(LifecycleSettings);
    const { asyncClientInitialization } = configuration.bind(InstanceSettings);
    // The registry may be embedded in this app, whose port is not open yet, so a failure of the first fetch is not
    // logged.
    if (hasRegistry(this.modules)) outages.excuseOnce(FETCHING);
    const started = discovery?.start(startupWait, this.extensions.find(BackupRegistry));
    if (!asyncClientInitialization || settings.shouldEnforceFetchRegistryAtInit) await started;
  }

  /**
   * Runs a start-up step, and closes the client if the step fails. Nobody closes an app that failed to start, so the
   * client's timers would otherwise keep the process alive.
   */
  private async closingOnFailure(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      await this.parts.close();
      throw error;
    }
  }
}
