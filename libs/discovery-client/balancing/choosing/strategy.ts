import type { ServiceInstance } from '#eureka-client';
import type { StrategyName } from '../policy/service-policy.js';

export interface Candidate {
  readonly instance: ServiceInstance;
  /** This app's calls to it that have not been answered yet. */
  readonly inFlight: number;
  readonly latency: {
    /** The estimate in milliseconds; `undefined` while too little is known. */
    read(now: number): number | undefined;
    /** Says that the estimate cost the instance a call, which ages it. */
    passOver(): void;
  };
}

export interface Strategy {
  /** `candidates` is never empty, and is the same array until it changes. `now` is monotonic milliseconds. */
  pick(candidates: readonly Candidate[], now: number): Candidate;
}

/** Makes the strategies. Replace it to pick by a rule of your own and keep filters, ejection and retries. */
export abstract class StrategyFactory {
  /** `name` is the configured strategy. Each result serves one service and may keep state. */
  abstract create(name: StrategyName, service: string): Strategy;
}
