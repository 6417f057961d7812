// Fails `npm run typecheck` when a settings class and `DiscoveryClientOptions` differ. Nothing imports this file.
// The eureka-client library checks the option types that the client shares with the server.
import type { Drift, NetworkSettings, NoDrift, OptionsOf } from '#config';
import type { AutoRegistrationSettings, SimpleDiscoverySettings } from '#eureka-client';
import type { BalancerSettings } from './balancing/policy/balancer-settings.js';
import type {
  ServiceBalancerOptions,
  SpringServiceBalancerOptions,
} from './balancing/policy/balancing-options.js';
import type { SpringBalancerSettings } from './balancing/policy/spring-settings.js';
import type { DiscoveryClientOptions } from './client-options.js';

type Muster = Required<BalancerSettings>;
type Spring = Required<SpringBalancerSettings>;
type Cloud = Required<NonNullable<NonNullable<DiscoveryClientOptions['spring']>['cloud']>>;

/** The fields of `BalancerSettings` as their keys nest them. A duration may also be given as text. */
type NestedMuster = Omit<
  Muster,
  | 'clients'
  | 'timeout'
  | 'attemptTimeout'
  | 'circuitBreaker'
  | 'ejectionFailures'
  | 'ejectionBaseTime'
  | 'ejectionMaxTime'
  | 'budgetRatio'
  | 'budgetMinPerSecond'
> & {
  timeout: Muster['timeout'] | string;
  attemptTimeout: Muster['attemptTimeout'] | string;
  circuitBreaker: { enabled: Muster['circuitBreaker'] };
  ejection: {
    failures: Muster['ejectionFailures'];
    baseTime: Muster['ejectionBaseTime'] | string;
    maxTime: Muster['ejectionMaxTime'] | string;
  };
  retryBudget: { ratio: Muster['budgetRatio']; minPerSecond: Muster['budgetMinPerSecond'] };
};

/**
 * The fields of `SpringBalancerSettings` as their keys nest them. The option `configurations` offers only the values
 * that have an effect, and the option for status codes takes numbers although a list setting holds text.
 */
type NestedSpring = Omit<
  Spring,
  | 'clients'
  | 'configurations'
  | 'retryEnabled'
  | 'retriesOnSame'
  | 'retriesOnNext'
  | 'retryOnAllOperations'
  | 'retryableStatusCodes'
  | 'backoffEnabled'
  | 'minBackoff'
  | 'maxBackoff'
  | 'backoffJitter'
> & {
  configurations: Spring['configurations'] & ('default' | 'zone-preference' | 'weighted');
  retry: {
    enabled: Spring['retryEnabled'];
    maxRetriesOnSameServiceInstance: Spring['retriesOnSame'];
    maxRetriesOnNextServiceInstance: Spring['retriesOnNext'];
    retryOnAllOperations: Spring['retryOnAllOperations'];
    retryableStatusCodes: number[];
    backoff: {
      enabled: Spring['backoffEnabled'];
      minBackoff: Spring['minBackoff'] | string;
      maxBackoff: Spring['maxBackoff'] | string;
      jitter: Spring['backoffJitter'];
    };
  };
};

/** The option `instances` is a list of objects, which the settings class holds as a flat map, so it is left out. */
type SimpleOptions = Omit<NonNullable<NonNullable<Cloud['discovery']['client']>['simple']>, 'instances'>;

export type Checked = [
  NoDrift<Drift<ServiceBalancerOptions, OptionsOf<NestedMuster>>>,
  NoDrift<Drift<SpringServiceBalancerOptions, OptionsOf<NestedSpring>>>,
  NoDrift<Drift<Cloud['inetutils'], OptionsOf<NetworkSettings>>>,
  NoDrift<Drift<Cloud['serviceRegistry'], OptionsOf<{ autoRegistration: AutoRegistrationSettings }>>>,
  NoDrift<Drift<SimpleOptions, OptionsOf<Omit<SimpleDiscoverySettings, 'instances' | 'registryOrder'>>>>,
];
