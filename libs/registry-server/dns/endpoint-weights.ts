const MAX_SRV_WEIGHT = 65_535;

export interface SrvRank {
  readonly priority: number;
  readonly weight: number;
}

/** Turns the weights of a service's instances into SRV priorities and weights that share calls as a Nest caller does. */
export class EndpointWeights {
  /** Instances that share a host and port have one record, whose weight is the sum of theirs. */
  private readonly weights = new Map<string, number[]>();
  /** Worked out for the first answer after a change. */
  private factor: number | undefined;

  /** `change` is 1 to add an instance, and -1 to remove it. */
  count(endpoint: string, weight: number, change: 1 | -1): void {
    const weights = this.weights.get(endpoint) ?? [];
    if (change > 0) weights.push(weight);
    else weights.splice(weights.indexOf(weight), 1);
    if (weights.length > 0) this.weights.set(endpoint, weights);
    else this.weights.delete(endpoint);
    this.factor = undefined;
  }

  rankOf(endpoint: string): SrvRank {
    this.factor ??= scaleFactor(Array.from(this.weights.values(), sum));
    // Callers treat instances alike when none has a weight.
    if (this.factor === 0) return { priority: 1, weight: 1 };
    const weight = sum(this.weights.get(endpoint) ?? []);
    // RFC 2782 gives a weight of 0 some of the calls within its priority, so such a record gets a later priority.
    if (weight === 0) return { priority: 2, weight: 0 };
    return { priority: 1, weight: Math.min(MAX_SRV_WEIGHT, Math.max(1, Math.round(weight * this.factor))) };
  }
}

/** 1 if SRV can hold the weights as they are, and 0 if all are 0. Otherwise it makes the largest one SRV's largest. */
function scaleFactor(weights: readonly number[]): number {
  const largest = weights.reduce((a, b) => Math.max(a, b), 0);
  if (largest === 0) return 0;
  return largest <= MAX_SRV_WEIGHT && weights.every(Number.isInteger) ? 1 : MAX_SRV_WEIGHT / largest;
}

function sum(weights: readonly number[]): number {
  return weights.reduce((a, b) => a + b, 0);
}
