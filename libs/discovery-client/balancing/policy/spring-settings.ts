import { Key, Settings, noEffect, type KeyGroup } from '#config';

const PREFIX = 'spring.cloud.loadbalancer';
const MAX_RETRIES = 100;
const MAX_WAIT_MS = 86_400_000;

export const SUPPORTED_CONFIGURATIONS = ['default', 'zone-preference', 'weighted'];
const OTHER_CONFIGURATIONS = [
  'health-check',
  'same-instance-preference',
  'request-based-sticky-session',
  'subset',
  'api-version',
];

/**
 * The keys of Spring Cloud LoadBalancer, as they are set for a single service. A key that the service leaves unset
 * follows the general key in `SpringBalancerSettings`.
 */
class SpringServiceSettings {
  @Key.oneOf(
    '`zone-preference` keeps calls in this zone while it has instances; `weighted` follows the metadata `weight`. The other values act as `default`.',
    [...SUPPORTED_CONFIGURATIONS, ...OTHER_CONFIGURATIONS],
  )
  configurations: string | undefined;

  @Key.text(
    "The caller's zone. By default its own metadata `zone`, or else the first of its availability zones.",
  )
  zone: string | undefined;

  @Key.map('The metadata `hint` to prefer, by service or under `default`.')
  hint: Record<string, string> = {};

  @Key.text("A request header whose value replaces `hint` for one call. Spring's is `X-SC-LB-Hint`.")
  hintHeaderName: string | undefined;

  @Key.boolean('Whether failed calls are retried.', { name: 'retry.enabled' })
  retryEnabled: boolean | undefined;

  @Key.integer('Retries on an instance before the next is tried.', {
    name: 'retry.max-retries-on-same-service-instance',
    min: 0,
    max: MAX_RETRIES,
  })
  retriesOnSame: number | undefined;

  @Key.integer(
    'How many further instances a call may try. Unless it is set, up to 9 that take no connection do not count.',
    {
      name: 'retry.max-retries-on-next-service-instance',
      min: 0,
      max: MAX_RETRIES,
    },
  )
  retriesOnNext: number | undefined;

  @Key.boolean('Treats every call as idempotent, so a POST may take effect twice.', {
    name: 'retry.retry-on-all-operations',
  })
  retryOnAllOperations: boolean | undefined;

  @Key.list('Statuses that send an idempotent call to another instance.', {
    name: 'retry.retryable-status-codes',
    check: (codes: string[]) =>
      codes.every((code) => /^[1-5]\d\d$/.test(code))
        ? undefined
        : 'it must list HTTP statuses, such as 502,503',
  })
  retryableStatusCodes: string[] | undefined;

  @Key.boolean('Whether to wait before each retry, twice as long each time.', {
    name: 'retry.backoff.enabled',
  })
  backoffEnabled: boolean | undefined;

  @Key.duration('The first wait.', { name: 'retry.backoff.min-backoff', max: MAX_WAIT_MS })
  minBackoff: number | undefined;

  @Key.duration('The longest wait.', { name: 'retry.backoff.max-backoff', max: MAX_WAIT_MS })
  maxBackoff: number | undefined;

  @Key.number('The share by which a wait varies at random.', { name: 'retry.backoff.jitter', min: 0, max: 1 })
  backoffJitter: number | undefined;
}

@Settings(PREFIX)
export class SpringBalancerSettings extends SpringServiceSettings {
  override configurations: string = 'default';
  override retryEnabled: boolean = true;
  override retriesOnSame: number = 0;
  override retriesOnNext: number = 2;
  override retryOnAllOperations: boolean = false;
  override retryableStatusCodes: string[] = ['502', '503', '504'];
  override backoffEnabled: boolean = false;
  override minBackoff: number = 5;
  override maxBackoff: number = 3_600_000;
  override backoffJitter: number = 0.5;

  @Key.objects('The same keys for one service.', SpringServiceSettings)
  clients: Record<string, SpringServiceSettings> = {};
}

export const SPRING_BALANCER_IDLE_KEYS = noEffect(PREFIX, {
  enabled: 'calls by name are always balanced',
  cache: 'each choice reads the current instances',
  'eureka.approximate-zone-from-hostname': 'set eureka.instance.metadata-map.zone on each instance',
  'eager-load': 'there is nothing to load',
  'health-check': 'failing instances are ejected instead',
  'sticky-session': 'set muster.loadbalancer.affinity-cookie instead',
  subset: 'calls are balanced over all instances',
  'api-version': 'use muster.loadbalancer.metadata to select a version',
  'x-forwarded': 'no headers are added to calls',
  stats: 'DiscoveryMetrics always counts',
  'retry.avoid-previous-instance': 'a retry always avoids the instances that were tried',
  'retry.retry-on-all-exceptions': 'connection errors and timeouts are retried',
  'retry.retryable-exceptions': 'connection errors and timeouts are retried',
});

/**
 * Returns the load balancer keys that have no effect, as they are named for one service below `clients.<service>`.
 */
export function idleKeysOf(service: string): KeyGroup {
  return noEffect(`${PREFIX}.clients.${service}`, SPRING_BALANCER_IDLE_KEYS.reasons);
}
