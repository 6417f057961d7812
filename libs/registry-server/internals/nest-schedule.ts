// `@Interval` stores its name and period under metadata keys that @nestjs/schedule does not document. The registry
// reads them to run its own jobs in a host app that has no ScheduleModule.
import { Logger } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { PrivatePart } from '#common';

export interface DeclaredInterval {
  readonly name: string;
  readonly periodMs: number;
}

/** Returns what `@Interval(name, periodMs)` says on a method, and `undefined` if it has no named interval. */
export function declaredInterval(method: object): DeclaredInterval | undefined {
  const name: unknown = Reflect.getMetadata('SCHEDULER_NAME', method);
  const options = Reflect.getMetadata('SCHEDULE_INTERVAL_OPTIONS', method) as
    { timeout?: number } | undefined;
  return typeof name === 'string' && options?.timeout ? { name, periodMs: options.timeout } : undefined;
}

/** This class is no provider, so its job never runs. Reading the job back tests the keys above. */
class Sample {
  @Interval('sample', 1000)
  job(): void {}
}

const METADATA = new PrivatePart(
  '@nestjs/schedule',
  'the metadata of @Interval',
  'The registry evicts no dead instances unless the app imports ScheduleModule.forRoot().',
);

/** Warns if this version of @nestjs/schedule stores its intervals where `declaredInterval` does not look. */
export function checkIntervalMetadata(sample: object = Sample.prototype.job): void {
  METADATA.check(declaredInterval(sample)?.periodMs === 1000, new Logger('RegistryServer'));
}
