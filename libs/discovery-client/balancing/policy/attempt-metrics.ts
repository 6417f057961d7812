import { type Histogram, hostHistogram } from '#common';
import { PerService } from './service-policy.js';

/** The most groups that one service has figures for. The attempts on a further group are counted under `other`. */
const MAX_GROUPS = 50;
/** A group that has had no attempt for this long gives its place to a new one, so that later releases are still seen. */
const IDLE_GROUP_MS = 24 * 60 * 60 * 1000;
/** The most error types that one group has figures for. Further ones are counted under `_OTHER`, as OpenTelemetry advises. */
const MAX_ERROR_TYPES = 20;

/** The unit and the buckets are those that OpenTelemetry's conventions give for the duration of an HTTP or RPC call. */
const ATTEMPT_DURATION = {
  description: 'Duration of attempts to call a service by name, until the answer begins.',
  unit: 's',
  advice: {
    explicitBucketBoundaries: [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10],
  },
};

/** Totals since the app started, for the attempts on one group of a service's instances that have ended in one way. */
export interface AttemptFigures {
  readonly service: string;
  /**
   * The group of the service's split that took the attempts, such as `version=2`. It is `none` for an instance in no
   * group, `lane` for the calls in any lane, and `other` beyond 50 groups of one service.
   */
  readonly group: string;
  /**
   * `rejected` is an answer with a 4xx status or a TCP handler's error. `failed` is a 5xx status, a connection error or a
   * timeout. `abandoned` means that the caller gave up or was itself at fault.
   */
  readonly outcome: 'succeeded' | 'rejected' | 'failed' | 'abandoned';
  /** The status of a rejected or failed attempt, such as `503` or `UNAVAILABLE`, or why it had none, such as `refused`. */
  readonly errorType: string | undefined;
  readonly count: number;
  readonly totalSeconds: number;
}

export type AttemptResult = Pick<AttemptFigures, 'outcome' | 'errorType'>;

interface Series extends AttemptFigures {
  count: number;
  totalSeconds: number;
  readonly attributes: Record<string, string>;
}

interface Group {
  readonly name: string;
  readonly series: Series[];
  usedAt: number;
}

/**
 * Counts and times attempts by service, group and outcome, and passes each on to the app's OpenTelemetry, if it has
 * one. The histogram has a name of its own, since the instrumentation of HTTP or gRPC records the same requests.
 * @internal
 */
export class AttemptMetrics {
  private readonly services = new PerService(() => new Map<string, Group>());
  private readonly histogram: () => Histogram | undefined = hostHistogram(
    'muster.client.attempt.duration',
    ATTEMPT_DURATION,
  );

  record(service: string, groupName: string, result: AttemptResult, seconds: number, now: number): void {
    const groups = this.services.of(service);
    const group = groups.get(groupName) ?? addGroup(groups, groupName, now);
    const series = findSeries(group, result) ?? addSeries(service, group, result);
    group.usedAt = now;
    series.count++;
    series.totalSeconds += seconds;
    this.histogram()?.record(seconds, series.attributes);
  }

  snapshot(): AttemptFigures[] {
    return this.services
      .values()
      .flatMap((groups) => [...groups.values()])
      .flatMap(({ series }) => series)
      .map(({ service, group, outcome, errorType, count, totalSeconds }) => ({
        service,
        group,
        outcome,
        errorType,
        count,
        totalSeconds,
      }));
  }
}

function addGroup(groups: Map<string, Group>, wanted: string, now: number): Group {
  const isFull = (): boolean => groups.size - Number(groups.has('other')) >= MAX_GROUPS;
  for (const { name, usedAt } of groups.values())
    if (isFull() && now - usedAt >= IDLE_GROUP_MS) groups.delete(name);
  const name = isFull() ? 'other' : wanted;
  const group = groups.get(name) ?? { name, series: [], usedAt: now };
  groups.set(name, group);
  return group;
}

function findSeries({ series }: Group, { outcome, errorType }: AttemptResult): Series | undefined {
  for (const each of series) if (each.outcome === outcome && each.errorType === errorType) return each;
  return undefined;
}

function addSeries(serviceName: string, group: Group, { outcome, errorType: wanted }: AttemptResult): Series {
  const errorTypes = group.series.filter((each) => each.errorType !== undefined).length;
  const errorType = wanted !== undefined && errorTypes >= MAX_ERROR_TYPES ? '_OTHER' : wanted;
  const known = findSeries(group, { outcome, errorType });
  if (known) return known;
  const service = serviceName.toLowerCase();
  const attributes = {
    'server.service.name': service,
    'muster.group': group.name,
    'muster.outcome': outcome,
    ...(errorType !== undefined && { 'error.type': errorType }),
  };
  const series = { service, group: group.name, outcome, errorType, count: 0, totalSeconds: 0, attributes };
  group.series.push(series);
  return series;
}
