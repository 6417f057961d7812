import type { ServiceInstance } from '#eureka-client';
import { shareOf, SPLIT_LABEL } from '#protocol';
import type { AttemptResult } from '../policy/attempt-metrics.js';
import { type Ending, isFailure, statusOf } from './ending.js';

const SUCCEEDED: AttemptResult = { outcome: 'succeeded', errorType: undefined };
const ABANDONED: AttemptResult = { outcome: 'abandoned', errorType: undefined };

/**
 * Returns the group under which the metrics count an attempt on the instance. The name of a real group has a `=`. A call
 * in a lane may fail on a developer's code further on, so it does not count against the group that took it.
 */
export function groupLabelOf(instance: ServiceInstance, lane: string | undefined): string {
  if (lane !== undefined) return 'lane';
  return (instance.metadata[SPLIT_LABEL] !== undefined && shareOf(instance)?.group) || 'none';
}

/**
 * Returns how the metrics count an attempt that has ended in this way. A 4xx is no fault of an instance for the load
 * balancer, but has an outcome of its own here, since a canary that answers 404 to everything is broken too.
 */
export function resultOf(ending: Ending<unknown>): AttemptResult {
  if (ending.cause === 'caller') return ABANDONED;
  if (ending.cause !== 'answered') return { outcome: 'failed', errorType: ending.cause };
  if (statusOf(ending) < 400) return SUCCEEDED;
  const errorType = ending.answer?.statusName ?? String(statusOf(ending));
  return { outcome: isFailure(ending) ? 'failed' : 'rejected', errorType };
}
