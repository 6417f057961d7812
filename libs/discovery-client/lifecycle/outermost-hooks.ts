import {
  Inject,
  Injectable,
  Logger,
  Module,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
} from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { DiscoveryClient } from '#eureka-client';
import { startModuleOf } from '../internals/nest.js';
import { ClientLifecycle } from './client-lifecycle.js';

/**
 * Calls `ClientLifecycle` after all of the app's `onApplicationBootstrap` hooks, and before any of its `onModuleDestroy`
 * hooks. This class needs a module of its own because Nest orders hooks by module, and the client's module starts first.
 */
@Injectable()
export class OutermostHooks implements OnApplicationBootstrap, OnModuleDestroy {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    startModuleOf(OutermostHooks, 'last', modules, new Logger(DiscoveryClient.name));
  }

  onApplicationBootstrap(): Promise<void> {
    return this.lifecycle().afterHostBootstrap();
  }

  onModuleDestroy(): Promise<void> {
    return this.lifecycle().beforeHostDestroy();
  }

  /** `ClientLifecycle` is looked up rather than injected, because its module is the one that imports this module. */
  private lifecycle(): ClientLifecycle {
    return this.moduleRef.get(ClientLifecycle, { strict: false });
  }
}

@Module({ providers: [OutermostHooks] })
export class DiscoveryHooksModule {}
