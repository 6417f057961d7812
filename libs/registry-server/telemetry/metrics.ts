export type Sample = readonly [labels: Readonly<Record<string, string>>, value: number];

/**
 * Reads a metric's current value at each scrape. The function must be quick, and return a bounded number of
 * samples.
 */
export type Collect = () => number | readonly Sample[];

export interface Metric {
  readonly type: 'counter' | 'gauge';
  readonly name: string;
  readonly help: string;
  readonly read: Collect;
}

/**
 * Collects the metrics that `/actuator/prometheus` reports. Each feature keeps its counts in plain numbers,
 * and in its constructor registers a function that reads them. Metrics therefore need no library, and cost
 * nothing more until they are scraped.
 */
export class Metrics {
  readonly all: Metric[] = [];

  /** Adds a counter. Prometheus's convention requires its name to end in `_total`. */
  counter(name: `${string}_total`, help: string, read: Collect): void {
    this.all.push({ type: 'counter', name, help, read });
  }

  gauge(name: string, help: string, read: Collect): void {
    this.all.push({ type: 'gauge', name, help, read });
  }
}

/**
 * Turns counts into samples: `samplesBy('result', { hit: 3 })` gives the value 3 with the label
 * `result="hit"`.
 */
export function samplesBy(label: string, counts: Readonly<Record<string, number>>): Sample[] {
  return Object.entries(counts).map(([key, value]) => [{ [label]: key }, value]);
}
