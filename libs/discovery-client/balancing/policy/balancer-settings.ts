import { Key, Settings } from '#config';
import { STRATEGY_NAMES, type StrategyName } from './service-policy.js';

const MAX_DURATION_MS = 86_400_000;

/**
 * Checks the name of a header or cookie, both of which may hold only the characters of an HTTP token. An empty
 * name is allowed, and switches the setting off.
 */
function checkToken(name: string): string | undefined {
  return /^[\w!#$%&'*+.^`|~-]*$/.test(name)
    ? undefined
    : 'it must be a name alone, with no space, colon or equals sign';
}

/**
 * The balancing keys that only Muster has, as they are set for a single service. A key that the service leaves
 * unset follows the general key in `BalancerSettings`.
 */
class ServiceBalancerSettings {
  @Key.oneOf('How an instance is picked.', STRATEGY_NAMES)
  strategy: StrategyName | undefined;

  @Key.map("Entries that an instance's metadata must hold for it to be called.")
  metadata: Record<string, string> = {};

  @Key.text(
    "A path in front of that of each HTTP call. By default the instance's metadata `base-path`; `/` means none.",
  )
  basePath: string | undefined;

  @Key.duration('How long a call may wait for its answer, with all hooks and retries; 0 sets no limit.', {
    max: MAX_DURATION_MS,
  })
  timeout: number | undefined;

  @Key.duration('How long one attempt may wait for its answer; 0 sets no limit.', { max: MAX_DURATION_MS })
  attemptTimeout: number | undefined;

  @Key.boolean('Whether an overdue GET or HEAD gets a backup on another instance, and so may run twice.')
  hedging: boolean | undefined;

  @Key.boolean('Whether calls are rejected at once while most calls to their service fail.', {
    name: 'circuit-breaker.enabled',
  })
  circuitBreaker: boolean | undefined;

  @Key.text("A request header whose value is the call's affinity key.", { check: checkToken })
  affinityHeader: string | undefined;

  @Key.text("A cookie whose value is the call's affinity key, unless the header gives one.", {
    check: checkToken,
  })
  affinityCookie: string | undefined;

  @Key.integer('Failures in a row that take an instance out of rotation; 0 never does.', {
    name: 'ejection.failures',
    min: 0,
  })
  ejectionFailures: number | undefined;

  @Key.duration('The length of a first ejection. Each further one is twice as long.', {
    name: 'ejection.base-time',
    min: 1,
  })
  ejectionBaseTime: number | undefined;

  @Key.duration('The longest ejection.', { name: 'ejection.max-time', min: 1 })
  ejectionMaxTime: number | undefined;

  @Key.number('Retries allowed for each call of the last 10 s.', { name: 'retry-budget.ratio', min: 0 })
  budgetRatio: number | undefined;

  @Key.number('Retries a second allowed on top of the ratio, averaged over 10 s.', {
    name: 'retry-budget.min-per-second',
    min: 0,
  })
  budgetMinPerSecond: number | undefined;
}

@Settings('muster.loadbalancer')
export class BalancerSettings extends ServiceBalancerSettings {
  override strategy: StrategyName = 'peak-ewma';
  override timeout: number = 0;
  override attemptTimeout: number = 0;
  override hedging: boolean = false;
  override circuitBreaker: boolean = false;
  override ejectionFailures: number = 3;
  override ejectionBaseTime: number = 5000;
  override ejectionMaxTime: number = 60_000;
  override budgetRatio: number = 0.2;
  override budgetMinPerSecond: number = 10;

  @Key.objects('The same keys for one service.', ServiceBalancerSettings)
  clients: Record<string, ServiceBalancerSettings> = {};
}
