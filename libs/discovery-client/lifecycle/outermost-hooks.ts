import {
  Inject,
  Injectable,
  Module,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

type Hook = () => Promise<void>;

/** Hooks that run after all of the host's `onApplicationBootstrap` and before any of its `onModuleDestroy`. */
@Injectable()
export class OutermostHooks implements OnApplicationBootstrap, OnModuleDestroy {
  afterBootstrap: Hook | undefined;
  beforeDestroy: Hook | undefined;

  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    // Nest starts modules from the farthest to the root, and stops them the other way. It has measured the
    // distances by the time that it creates providers, and the root's is the least that it gives.
    for (const module of modules.values()) if (module.providers.has(OutermostHooks)) module.distance = -1;
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.afterBootstrap?.();
  }

  async onModuleDestroy(): Promise<void> {
    await this.beforeDestroy?.();
  }
}

@Module({ providers: [OutermostHooks], exports: [OutermostHooks] })
export class DiscoveryHooksModule {}
