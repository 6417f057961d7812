import { Key, Settings } from '#config';

@Settings('muster.client')
export class LifecycleSettings {
  @Key.duration('How long start-up waits for the first copy of the registry. The fetch goes on afterwards.')
  startupWait: number = 2000;

  @Key.boolean(
    'When false, an HTTP app registers as soon as it is initialised, without waiting for `listen()`.',
  )
  waitForListen: boolean = true;

  @Key.duration(
    'For this long after the instance is first `UP`, its share of calls rises from a tenth of normal. By default it gets its full share at once.',
  )
  slowStart: number | undefined = undefined;

  @Key.duration('The longest time that a stopping instance keeps serving after it has left the registry.')
  drainPeriod: number = 5000;

  @Key.duration(
    'The least time for which a stopping service keeps its port open, for proxies that do not read the registry. Unset, it is 5 s in a Kubernetes pod and 0 elsewhere.',
  )
  minDrainPeriod: number | undefined;

  @Key.duration('How long a stopping instance waits, after the drain period, for calls in flight.')
  shutdownTimeout: number = 15_000;
}

@Settings('muster.client')
export class PushSettings {
  @Key.boolean(
    'Whether to use the stream of a registry that offers one. When false, the client always polls.',
  )
  push: boolean = true;

  @Key.list(
    'The only services to follow; by default all. Another is added when first asked for, and that first answer is empty.',
  )
  services: string[] = [];
}
