import { Injectable, Logger, type OnApplicationBootstrap, type OnApplicationShutdown } from '@nestjs/common';
import { DiscoveryService, MetadataScanner } from '@nestjs/core';
import type { SchedulerRegistry } from '@nestjs/schedule';

type Method = () => unknown;

/**
 * Runs each of the registry's `@Interval`s that no `ScheduleModule` of the host's runs. Importing one would not do:
 * a second `ScheduleModule.forRoot()` runs every `@Interval` twice, the host's own included.
 */
@Injectable()
export class FallbackScheduler implements OnApplicationBootstrap, OnApplicationShutdown {
  private readonly timers: NodeJS.Timeout[] = [];

  constructor(
    private readonly discovery: DiscoveryService,
    private readonly scanner: MetadataScanner,
  ) {}

  onApplicationBootstrap(): void {
    const providers = this.discovery.getProviders();
    // By name, since the host may have another release of the package.
    const hosts = providers.find(({ name }) => name === 'SchedulerRegistry')?.instance as
      SchedulerRegistry | undefined;
    for (const { instance, metatype } of providers) {
      for (const key of this.scanner.getAllMethodNames(metatype?.prototype as object | null)) {
        const method = (metatype!.prototype as Record<string, Method>)[key]!;
        const name: unknown = Reflect.getMetadata('SCHEDULER_NAME', method);
        if (typeof name !== 'string' || !name.startsWith('muster:')) continue;
        const { timeout } = Reflect.getMetadata('SCHEDULE_INTERVAL_OPTIONS', method) as { timeout: number };
        const run = async (): Promise<unknown> =>
          hosts?.doesExist('interval', name) || (instance as Record<string, Method>)[key]!();
        this.timers.push(
          setInterval(() => void run().catch((error) => new Logger(name).error(error)), timeout),
        );
      }
    }
  }

  onApplicationShutdown(): void {
    for (const timer of this.timers.splice(0)) clearInterval(timer);
  }
}
