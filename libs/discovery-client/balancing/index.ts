export type { AttemptFigures } from './policy/attempt-metrics.js';
export type { ServiceFigures } from './policy/balancing-metrics.js';
export { DiscoveryAgent } from './agent/discovery-agent.js';
export { AttemptHook, type OutgoingAttempt } from './calling/attempt-hook.js';
export type { Blame, Call, PreparedAttempt } from './calling/call.js';
export type { CallOptions } from './calling/call-options.js';
export { CircuitOpenError } from './calling/circuit-breaker.js';
export { ServiceCaller } from './calling/service-caller.js';
export {
  type AttemptAnswer,
  type AttemptOutcome,
  type Candidate,
  type ChoiceOptions,
  LoadBalancer,
  type Strategy,
  StrategyFactory,
} from './choosing/load-balancer.js';
export { NoInstancesError } from './choosing/no-instances.error.js';
export { DiscoveryHttp, type DiscoveryRequestInit } from './http/discovery-http.js';
export {
  type EjectionPolicy,
  type RetryPolicy,
  ServicePolicies,
  type ServicePolicy,
  type StrategyName,
} from './policy/service-policy.js';
