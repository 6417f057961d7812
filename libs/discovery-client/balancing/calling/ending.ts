import type { AttemptAnswer } from '../choosing/load-balancer.js';
import type { RetryPolicy } from '../policy/service-policy.js';

/**
 * Why an attempt has no answer:
 * - `refused`: no connection could be made, so nothing was sent;
 * - `no-handshake`: the handshake took too long, so nothing was sent;
 * - `broken`: the connection broke;
 * - `unreadable`: the instance answered with something that the client refuses;
 * - `gone`: the instance's machine answers nothing;
 * - `attempt-timeout`: the limit for one attempt has passed;
 * - `timeout`: the limit for the whole call has passed;
 * - `outrun`: a backup succeeded first;
 * - `caller`: the caller gave up, or was itself at fault.
 */
export type Cause =
  | 'refused'
  | 'no-handshake'
  | 'broken'
  | 'unreadable'
  | 'gone'
  | 'attempt-timeout'
  | 'timeout'
  | 'outrun'
  | 'caller';

export interface NoAnswer {
  readonly cause: Cause;
  readonly error: unknown;
}

export type Ending<T> =
  { readonly cause: 'answered'; readonly result: T; readonly answer: AttemptAnswer | undefined } | NoAnswer;

/** The status of an answer. One that has none counts as 200, and an attempt with no answer as 0. */
export function statusOf(ending: Ending<unknown>): number {
  return ending.cause === 'answered' ? (ending.answer?.status ?? 200) : 0;
}

export function isUnsent({ cause }: Ending<unknown>): boolean {
  return cause === 'refused' || cause === 'no-handshake';
}

export function isTimeLimit(cause: Cause): boolean {
  return cause === 'timeout' || cause === 'attempt-timeout';
}

/** Whether the attempt counts against its instance. */
export function isFailure(ending: Ending<unknown>): boolean {
  return ending.cause === 'answered' ? statusOf(ending) >= 500 : ending.cause !== 'caller';
}

/** Whether another attempt may follow one that ended so. A suspicion is no ending, so it repeats nothing. */
export function isRepeatable(ending: Ending<unknown>, isIdempotent: boolean, retry: RetryPolicy): boolean {
  switch (ending.cause) {
    case 'refused':
    case 'no-handshake':
      return true;
    case 'broken':
    case 'gone':
    case 'attempt-timeout':
      return isIdempotent;
    case 'answered':
      return isIdempotent && retry.statuses.includes(ending.answer?.status ?? 0);
    default:
      return false;
  }
}

/** Whether the instance is still there to do the work, so that a call with an affinity key must stay with it. */
export function isInstanceThere({ cause }: Ending<unknown>): boolean {
  return cause === 'answered' || cause === 'attempt-timeout';
}
