import { Logger, type InjectionToken, type Provider } from '@nestjs/common';
import { Configuration, type KnownKeys } from '#config';
import { ClientParts, DiscoveryClient, LaneSettings, ownLane } from '#eureka-client';
import { Clock } from '#common';
import { BalancerSettings } from './policy/balancer-settings.js';
import { BalancingMetrics } from './policy/balancing-metrics.js';
import { AttemptMonitor } from './calling/attempt-monitor.js';
import { CallSetup } from './calling/call-setup.js';
import { ServiceCaller } from './calling/service-caller.js';
import { BuiltInStrategies } from './choosing/built-in-strategies.js';
import { LoadBalancer, StrategyFactory } from './choosing/load-balancer.js';
import { Absences } from './lanes/absences.js';
import { LaneAwareBalancer } from './lanes/lane-aware-balancer.js';
import { LaneContext } from './lanes/lane-context.js';
import { Lanes } from './lanes/lanes.js';
import { ConfiguredPolicies } from './policy/configured-policies.js';
import { DiscoveryAgent } from './agent/discovery-agent.js';
import { DiscoveryHttp } from './http/discovery-http.js';
import { ServicePolicies } from './policy/service-policy.js';
import { idleKeysOf, SPRING_BALANCER_IDLE_KEYS, SpringBalancerSettings } from './policy/spring-settings.js';

/** The configuration keys that load balancing knows, so that they are not reported as unknown. */
export const BALANCING_KEYS: KnownKeys[] = [
  SpringBalancerSettings,
  SPRING_BALANCER_IDLE_KEYS,
  BalancerSettings,
];

/**
 * Returns `BALANCING_KEYS`, and for each service under `spring.cloud.loadbalancer.clients`, the Spring keys that Muster
 * accepts but does not implement.
 */
export function balancingKeysIn(configuration: Configuration): KnownKeys[] {
  return [
    ...BALANCING_KEYS,
    ...Object.keys(configuration.bind(SpringBalancerSettings).clients).map(idleKeysOf),
  ];
}

/**
 * The providers that balance the app's calls over the instances of other services. Their module must also provide
 * `Configuration`, `Clock` and `DiscoveryClient`. To replace one of them, list another provider for the same token
 * after it.
 */
export const BALANCING_PROVIDERS: Provider[] = [
  BalancingMetrics,
  DiscoveryHttp,
  {
    provide: DiscoveryAgent,
    inject: [ServiceCaller],
    useFactory: (caller: ServiceCaller) => new DiscoveryAgent(caller),
  },
  CallSetup,
  { provide: StrategyFactory, useFactory: () => new BuiltInStrategies(Math.random) },
  {
    provide: ServicePolicies,
    inject: [Configuration],
    useFactory: (configuration: Configuration) => {
      const policies = new ConfiguredPolicies(configuration);
      for (const warning of policies.warnings()) new Logger(LoadBalancer.name).warn(warning);
      return policies;
    },
  },
  {
    provide: LaneContext,
    inject: [Configuration],
    useFactory: (configuration: Configuration) =>
      new LaneContext(ownLane(configuration), configuration.bind(LaneSettings).followLanes),
  },
  {
    provide: Absences,
    inject: [DiscoveryClient, Clock, { token: ClientParts, optional: true }],
    useFactory: (discovery: DiscoveryClient, clock: Clock, parts?: ClientParts) =>
      new Absences(discovery, clock, parts?.reporter, new Logger(LoadBalancer.name)),
  },
  {
    provide: Lanes,
    inject: [LaneContext, Absences, DiscoveryClient],
    useFactory: (...parts: ConstructorParameters<typeof Lanes>) => new Lanes(...parts),
  },
  {
    provide: LoadBalancer,
    inject: [Lanes, DiscoveryClient, ServicePolicies, StrategyFactory, BalancingMetrics, Clock],
    useFactory: (
      ...parts: [Lanes, DiscoveryClient, ServicePolicies, StrategyFactory, BalancingMetrics, Clock]
    ) => new LaneAwareBalancer(...parts, Math.random, new Logger(LoadBalancer.name)),
  },
  {
    provide: AttemptMonitor,
    inject: [LoadBalancer, Clock, DiscoveryClient, { token: ClientParts, optional: true }],
    useFactory: (balancer: LoadBalancer, clock: Clock, discovery: DiscoveryClient, parts?: ClientParts) =>
      new AttemptMonitor(balancer, clock, discovery, parts?.reporter),
  },
  {
    provide: ServiceCaller,
    inject: [
      Lanes,
      CallSetup,
      AttemptMonitor,
      DiscoveryClient,
      LoadBalancer,
      ServicePolicies,
      BalancingMetrics,
      Clock,
    ],
    useFactory: (
      lanes: Lanes,
      setup: CallSetup,
      monitor: AttemptMonitor,
      discovery: DiscoveryClient,
      ...parts: [LoadBalancer, ServicePolicies, BalancingMetrics, Clock]
    ) =>
      new ServiceCaller(
        ...parts,
        Math.random,
        setup,
        monitor,
        discovery,
        new Logger(LoadBalancer.name),
        lanes,
      ),
  },
];

export const BALANCING_EXPORTS: InjectionToken[] = [
  LoadBalancer,
  DiscoveryAgent,
  DiscoveryHttp,
  ServiceCaller,
];
