import {
  Inject,
  Injectable,
  Module,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
  type Type,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

type Hook = () => Promise<void>;

/**
 * Nest starts modules from the farthest to the root, and stops them the other way. It has measured the distances
 * by the time that it creates providers: the root's is the least, and all global modules share the greatest.
 * Nest has no public way to order hooks, so this sets its private `distance`. Nothing else may touch that.
 */
export function startModuleOf(provider: Type, when: 'first' | 'last', modules: ModulesContainer): void {
  for (const module of modules.values())
    if (module.providers.has(provider)) module.distance = when === 'first' ? Infinity : -1;
}

/** Hooks that run after all of the host's `onApplicationBootstrap` and before any of its `onModuleDestroy`. */
@Injectable()
export class OutermostHooks implements OnApplicationBootstrap, OnModuleDestroy {
  afterBootstrap: Hook | undefined;
  beforeDestroy: Hook | undefined;

  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    startModuleOf(OutermostHooks, 'last', modules);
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
