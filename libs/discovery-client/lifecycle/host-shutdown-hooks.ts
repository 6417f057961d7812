import type { ModulesContainer } from '@nestjs/core';
import type { Log } from '#common';
import { findShutdownHooks } from '../internals/nest.js';
import { TERMINUS_MODULE, TerminusShutdown } from '../internals/terminus.js';

/** The shutdown hook of @nestjs/schedule only clears timers, so it does not need the port. */
const SCHEDULE_MODULE = 'ScheduleModule';

/**
 * The `beforeApplicationShutdown` hooks of the app that imports the client. Nest keeps the HTTP port open while they run,
 * and some apps rely on that: their hook fails the readiness check and then goes on serving for a while. The drain runs
 * before these hooks, so it must know whether it may close the port.
 *
 * Libraries are recognised by the names of their modules, so that they need not be loaded. If a bundler has changed such
 * a name, the library's hook is treated like one of the app's own, and the port stays open for it.
 */
export class HostShutdownHooks {
  /** Whether a hook may want to serve requests, so that the drain must leave the HTTP port open. */
  readonly needPort: boolean;
  private readonly terminus: TerminusShutdown[];

  constructor(
    container: ModulesContainer,
    private readonly log: Log,
  ) {
    const { modules, isComplete } = findShutdownHooks(container, log);
    this.terminus = modules
      .filter(({ moduleName }) => moduleName === TERMINUS_MODULE)
      .map(({ hooks }) => new TerminusShutdown(hooks, log));
    const hasOtherHooks = modules.some(
      ({ moduleName, hooks }) => hooks.length > 0 && ![TERMINUS_MODULE, SCHEDULE_MODULE].includes(moduleName),
    );
    const terminusMayWait = this.terminus.some(({ waitMs }) => waitMs === undefined || waitMs > 0);
    this.needPort = !isComplete || hasOtherHooks || terminusMayWait;
  }

  /** Warns if Terminus will wait after the drain, since the sum of the two may exceed the time that a pod has to stop. */
  warnOfTerminusWait(): void {
    const waitMs = Math.max(0, ...this.terminus.map((terminus) => terminus.waitMs ?? 0));
    if (waitMs === 0) return;
    this.log.warn(
      `Terminus's gracefulShutdownTimeoutMs begins after Muster has drained the app, so it makes each stop ${waitMs} ms longer. ` +
        `Remove it, and set muster.client.min-drain-period=${waitMs}ms to serve for that long while the health checks answer 503.`,
    );
  }

  /** Makes Terminus's health checks, if the app has any, answer 503 from now on. */
  async failReadiness(): Promise<void> {
    for (const terminus of this.terminus) await terminus.failHealthChecks();
  }
}
