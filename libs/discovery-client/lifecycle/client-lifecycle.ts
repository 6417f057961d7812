import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AttemptHook } from '../balancing/calling/attempt-hook.js';
import { CallSetup } from '../balancing/calling/call.js';
import {
  BackupRegistry,
  ClientParts,
  FETCHING,
  InstanceSettings,
  LifecycleSettings,
  RegistryTokenProvider,
} from '#eureka-client';
import { GracefulShutdown } from './graceful-shutdown.js';
import { hasRegistry, HostExtensions } from './host-extensions.js';
import { OutermostHooks, startModuleOf } from './outermost-hooks.js';
import { RegistrationLifecycle } from './registration-lifecycle.js';

/**
 * Discovery starts before the host's hooks and ends after them, so that they can call other services.
 * Registration starts after them and ends before them, so that no call meets a host that is not ready.
 */
@Injectable()
export class ClientLifecycle implements OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
  // A hybrid app whose microservice initialises itself runs the bootstrap hooks twice.
  private discovering: Promise<void> | undefined;
  private registering: Promise<void> | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HostExtensions) private readonly extensions: HostExtensions,
    @Inject(RegistrationLifecycle) private readonly registration: RegistrationLifecycle,
    @Inject(GracefulShutdown) private readonly shutdown: GracefulShutdown,
    @Inject(OutermostHooks) hooks: OutermostHooks,
    @Inject(CallSetup) private readonly calls: CallSetup,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {
    startModuleOf(ClientLifecycle, 'first', modules);
    hooks.afterBootstrap = () => (this.registering ??= this.orClose(() => registration.start()));
    hooks.beforeDestroy = () => {
      registration.stop();
      return shutdown.stop();
    };
  }

  /** From here on a call may start discovery. Any sooner, the host's extensions might not exist yet. */
  onModuleInit(): void {
    this.calls.hooks = this.extensions.findAll(AttemptHook);
    if (this.calls.hooks.some((hook) => typeof hook?.beforeAttempt !== 'function'))
      throw new TypeError(
        'An AttemptHook must be an object with a method beforeAttempt(), or an array of those.',
      );
    this.parts.tokens = this.extensions.find(RegistryTokenProvider);
    this.calls.firstFetch = async () => {
      await this.onApplicationBootstrap();
      await this.parts.discovery?.firstOutcome();
      this.calls.firstFetch = undefined;
    };
  }

  onApplicationBootstrap(): Promise<void> {
    return (this.discovering ??= this.orClose(async () => {
      this.shutdown.watch();
      await this.registration.prepare();
      await this.startDiscovery();
    }));
  }

  onApplicationShutdown(): Promise<void> {
    return this.parts.close();
  }

  private async startDiscovery(): Promise<void> {
    const { discovery, configuration, settings, outages } = this.parts;
    const { startupWait } = configuration.bind(LifecycleSettings);
    const { asyncClientInitialization } = configuration.bind(InstanceSettings);
    // The registry may be this very app, whose port is not open yet.
    if (hasRegistry(this.modules)) outages.excuseOnce(FETCHING);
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
