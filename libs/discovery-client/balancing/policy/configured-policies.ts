import type { Configuration } from '#config';
import { ClientSettings, zonesOf } from '#eureka-client';
import { BalancerSettings } from './balancer-settings.js';
import { ServicePolicies, type ServicePolicy, type StrategyName } from './service-policy.js';
import { SUPPORTED_CONFIGURATIONS, SpringBalancerSettings } from './spring-settings.js';

/**
 * How many attempts that could not be sent are free, in that they do not count as retries. When a rack fails, many
 * instances refuse connections at once, and a refused attempt puts no load on the service.
 */
const UNSENT_ATTEMPTS = 9;

/**
 * Builds each service's policy from the configuration. The constructor validates the keys of all services, so that an
 * invalid value stops the app's start and does not fail a call later.
 */
export class ConfiguredPolicies extends ServicePolicies {
  private readonly spring: SpringBalancerSettings;
  private readonly muster: BalancerSettings;
  private readonly hasRetryCount: boolean;
  private readonly zone: string | undefined;

  constructor(configuration: Configuration) {
    super();
    this.spring = configuration.bind(SpringBalancerSettings);
    this.muster = configuration.bind(BalancerSettings);
    this.hasRetryCount = configuration.hasValue(
      'spring.cloud.loadbalancer.retry.max-retries-on-next-service-instance',
    );
    this.zone =
      this.spring.zone ??
      (configuration.get('eureka.instance.metadata-map.zone')?.trim() ||
        zonesOf(configuration.bind(ClientSettings))[0]);
  }

  of(service: string): ServicePolicy {
    const ownSpring = entryFor(this.spring.clients, service);
    const ownMuster = entryFor(this.muster.clients, service);
    const spring = overlay(this.spring, ownSpring);
    const muster = overlay(this.muster, ownMuster);
    const hints = { ...this.spring.hint, ...ownSpring?.hint };
    const hasOwnCount =
      this.hasRetryCount || ownSpring?.retriesOnNext !== undefined || spring.retriesOnSame > 0;
    return {
      strategy: ownMuster?.strategy ?? this.strategyUnder(spring.configurations),
      preferredZone: spring.configurations === 'zone-preference' ? (spring.zone ?? this.zone) : undefined,
      metadata: { ...this.muster.metadata, ...ownMuster?.metadata },
      hint: entryFor(hints, service) ?? hints['default'],
      hintHeader: spring.hintHeaderName,
      basePath: muster.basePath,
      attemptTimeoutMs: muster.attemptTimeout,
      timeoutMs: muster.timeout,
      hedging: muster.hedging,
      circuitBreaker: muster.circuitBreaker,
      affinityHeader: muster.affinityHeader,
      affinityCookie: muster.affinityCookie,
      ejection: {
        failures: muster.ejectionFailures,
        baseMs: muster.ejectionBaseTime,
        maxMs: muster.ejectionMaxTime,
      },
      retry: {
        onSameInstance: spring.retryEnabled ? spring.retriesOnSame : 0,
        onNextInstance: spring.retryEnabled ? spring.retriesOnNext : 0,
        afterUnsent: spring.retryEnabled && !hasOwnCount ? UNSENT_ATTEMPTS : 0,
        allOperations: spring.retryOnAllOperations,
        statuses: spring.retryableStatusCodes.map(Number),
        backoff: spring.backoffEnabled
          ? { minMs: spring.minBackoff, maxMs: spring.maxBackoff, jitter: spring.backoffJitter }
          : undefined,
        budgetRatio: muster.budgetRatio,
        budgetMinPerSecond: muster.budgetMinPerSecond,
      },
    };
  }

  /** Returns a warning for each setting that is accepted but has no effect. */
  warnings(): string[] {
    const { spring } = this;
    const chosen = [spring, ...Object.values(spring.clients)].flatMap(
      ({ configurations: value, zone = this.zone }) => {
        const opening = `The load balancer configuration "${value}" has no effect`;
        if (value === 'zone-preference' && zone === undefined) {
          return `${opening}: set eureka.instance.metadata-map.zone or spring.cloud.loadbalancer.zone.`;
        }
        if (value === undefined || SUPPORTED_CONFIGURATIONS.includes(value)) return [];
        return `${opening}: Muster has ${SUPPORTED_CONFIGURATIONS.join(', ')}.`;
      },
    );
    return [...new Set(chosen), ...this.hedgingWarnings()];
  }

  private hedgingWarnings(): string[] {
    const isIdle = ({ hedging, retry }: ServicePolicy): boolean =>
      hedging === true && retry.onSameInstance + retry.onNextInstance === 0;
    const reason = 'since a backup counts as a retry, and spring.cloud.loadbalancer allows none.';
    if (isIdle(this.of(''))) return [`muster.loadbalancer.hedging has no effect, ${reason}`];
    return Object.entries(this.muster.clients)
      .filter(([service, { hedging }]) => hedging && isIdle(this.of(service)))
      .map(([service]) => `muster.loadbalancer.clients.${service}.hedging has no effect, ${reason}`);
  }

  private strategyUnder(configurations: string): StrategyName {
    return configurations === 'weighted' ? 'weighted' : this.muster.strategy;
  }
}

/**
 * Finds a service's entry, ignoring case, hyphens and underscores. An environment variable cannot contain a hyphen, so
 * `ORDERSERVICE` must also match `order-service`.
 */
function entryFor<T>(entries: Record<string, T>, service: string): T | undefined {
  const bare = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');
  return Object.entries(entries).find(([name]) => bare(name) === bare(service))?.[1];
}

function overlay<T extends object>(general: T, own: object = {}): T {
  return {
    ...general,
    ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)),
  };
}
