import { Injectable } from '@nestjs/common';
import { groupName } from '#protocol';
import { SplitTable } from '../registry/split-table.js';
import { Metrics, type Sample } from '../telemetry/metrics.js';

/** The most groups that get a series. A split that does not fit is left out whole, so that those shown sum to 100. */
export const MAX_SPLIT_SERIES = 5000;

/** Declares the gauge of the share that each split gives to each of its groups. */
@Injectable()
export class SplitMetrics {
  constructor(
    private readonly splits: SplitTable,
    metrics: Metrics,
  ) {
    metrics.gauge(
      'muster_split_percent',
      "The percentage that an application's split gives to a group.",
      () => this.shares(),
    );
  }

  private shares(): Sample[] {
    const samples: Sample[] = [];
    for (const { app, split } of this.splits.values()) {
      if (!split || samples.length + split.groups.length > MAX_SPLIT_SERIES) continue;
      for (const { value, percent } of split.groups)
        samples.push([{ application: app, group: groupName(split.key, value) }, percent]);
    }
    return samples;
  }
}
