import type { BeforeApplicationShutdown } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';

interface Hook extends BeforeApplicationShutdown {
  /** Of Terminus. */
  options?: { gracefulShutdownTimeoutMs?: number };
}

/**
 * The host's `beforeApplicationShutdown` hooks. Nest keeps the port open for them, and apps use that to fail their
 * readiness check while they go on serving. Libraries are known by name so as not to load them; under another name
 * they count as the host's own, which costs only time.
 */
export class HostShutdownHooks {
  private readonly terminus: Hook[] = [];
  private readonly hasOthers: boolean = false;

  constructor(modules: ModulesContainer) {
    for (const { name, providers, controllers, injectables, middlewares } of modules.values()) {
      const wrappers = [providers, controllers, injectables, middlewares].flatMap((each) => [
        ...each.values(),
      ]);
      for (const { instance } of wrappers) {
        const hook = instance as Hook | undefined;
        if (typeof hook?.beforeApplicationShutdown !== 'function') continue;
        if (name === 'TerminusModule') this.terminus.push(hook);
        // The scheduler's hook only clears timers.
        else if (name !== 'ScheduleModule') this.hasOthers = true;
      }
    }
  }

  /** Whether a hook may still want to serve. */
  get needPort(): boolean {
    return this.hasOthers || this.terminus.some(({ options }) => options?.gracefulShutdownTimeoutMs);
  }

  /** Makes Terminus answer 503 from now on. Without a signal its hook does not wait. */
  async failReadiness(): Promise<void> {
    for (const hook of this.terminus) await hook.beforeApplicationShutdown();
  }

  /** Terminus's wait is meant to count from the first 503. */
  deduct(servedMs: number): void {
    for (const hook of this.terminus) {
      const timeoutMs = hook.options?.gracefulShutdownTimeoutMs;
      if (timeoutMs)
        hook.options = {
          ...hook.options,
          gracefulShutdownTimeoutMs: Math.max(0, timeoutMs - Math.floor(servedMs)),
        };
    }
  }
}
