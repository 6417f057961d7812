export type Sample = readonly [labels: Readonly<Record<string, string>>, value: number];

/** Called at each scrape. It must be quick, and return a bounded number of samples. */
export type Collect = () => number | readonly Sample[];

export interface Metric {
  readonly type: 'counter' | 'gauge';
  readonly name: string;
  readonly help: string;
  readonly read: Collect;
}

/**
 * What `/actuator/prometheus` reports. Parts of a node count in plain numbers and say here, from their
 * constructors, how to read them; so nothing is loaded or done for metrics until somebody asks.
 */
export class Metrics {
  readonly all: Metric[] = [];

  /** The name ends in `_total`. */
  counter(name: `${string}_total`, help: string, read: Collect): void {
    this.all.push({ type: 'counter', name, help, read });
  }

  gauge(name: string, help: string, read: Collect): void {
    this.all.push({ type: 'gauge', name, help, read });
  }
}

/** One sample for each entry, with its key as the value of `label`. */
export function samplesBy(label: string, counts: Readonly<Record<string, number>>): Sample[] {
  return Object.entries(counts).map(([key, value]) => [{ [label]: key }, value]);
}
