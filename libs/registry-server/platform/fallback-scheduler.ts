import { Injectable, Logger, type OnApplicationBootstrap, type OnApplicationShutdown } from '@nestjs/common';
import { DiscoveryService, MetadataScanner } from '@nestjs/core';
import type { SchedulerRegistry } from '@nestjs/schedule';
import {
  checkIntervalMetadata,
  type DeclaredInterval,
  declaredInterval,
} from '../internals/nest-schedule.js';

type Methods = Record<string, () => unknown>;

interface Job extends DeclaredInterval {
  run(): unknown;
}

/**
 * Runs the registry's `@Interval` methods in a host app whose own `ScheduleModule` does not run them, or that has none.
 * The registry cannot simply import that module: with a second `ScheduleModule.forRoot()` in one app, every
 * `@Interval` runs twice, including the host's own.
 */
@Injectable()
export class FallbackScheduler implements OnApplicationBootstrap, OnApplicationShutdown {
  private readonly timers: NodeJS.Timeout[] = [];

  constructor(
    private readonly discovery: DiscoveryService,
    private readonly scanner: MetadataScanner,
  ) {}

  onApplicationBootstrap(): void {
    checkIntervalMetadata();
    const hostScheduler = this.hostScheduler();
    for (const job of this.jobs()) {
      // The host's scheduler may start after this hook, so it is asked at every tick.
      const tick = async (): Promise<void> => {
        try {
          if (!hostScheduler?.doesExist('interval', job.name)) await job.run();
        } catch (error) {
          new Logger(job.name).error(error);
        }
      };
      this.timers.push(setInterval(tick, job.periodMs));
    }
  }

  onApplicationShutdown(): void {
    for (const timer of this.timers.splice(0)) clearInterval(timer);
  }

  /** The class is found by its name, because the host may have another copy of the package than the registry has. */
  private hostScheduler(): SchedulerRegistry | undefined {
    const provider = this.discovery.getProviders().find(({ name }) => name === 'SchedulerRegistry');
    return provider?.instance as SchedulerRegistry | undefined;
  }

  /** The registry's jobs are the intervals whose names start with `muster:`. */
  private *jobs(): Generator<Job> {
    for (const { instance, metatype } of this.discovery.getProviders()) {
      const prototype = metatype?.prototype as Methods;
      for (const key of this.scanner.getAllMethodNames(prototype)) {
        const interval = declaredInterval(prototype[key]!);
        if (interval?.name.startsWith('muster:'))
          yield { ...interval, run: () => (instance as Methods)[key]!() };
      }
    }
  }
}
