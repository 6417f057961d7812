import type { AttemptAnswer } from '../choosing/load-balancer.js';
import type { RetryPolicy } from '../policy/service-policy.js';

/**
 * Why an attempt has no answer:
 * - `refused`: no connection could be made, so nothing was sent;
 * - `no-handshake`: the handshake took too long, so nothing was sent;
 * - `broken`: the connection broke;
 * - `unreadable`: the instance answered with something that the client refuses to read;
 * - `gone`: the instance's machine has stopped answering any packet;
 * - `attempt-timeout`: the limit for one attempt has passed;
 * - `timeout`: the limit for the whole call has passed;
 * - `outrun`: the attempt was slow, and a backup attempt on another instance succeeded first;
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

/** How an attempt has ended: with the instance's answer, or with the reason why there is none. */
export type Ending<T> =
  { readonly cause: 'answered'; readonly result: T; readonly answer: AttemptAnswer | undefined } | NoAnswer;

/**
 * Returns the status of an attempt's answer. It is 200 if the protocol has no statuses, and 0 if there was no answer.
 */
export function statusOf(ending: Ending<unknown>): number {
  return ending.cause === 'answered' ? (ending.answer?.status ?? 200) : 0;
}

export function isUnsent({ cause }: Ending<unknown>): boolean {
  return cause === 'refused' || cause === 'no-handshake';
}

export function isTimeLimit(cause: Cause): boolean {
  return cause === 'timeout' || cause === 'attempt-timeout';
}

/**
 * Whether the attempt counts as a failure of its instance: a 5xx answer, or no answer through no fault of the caller.
 */
export function isFailure(ending: Ending<unknown>): boolean {
  return ending.cause === 'answered' ? statusOf(ending) >= 500 : ending.cause !== 'caller';
}

/**
 * Whether a call may make another attempt after one that has ended in this way. A request that was never sent may
 * always be repeated. One that the instance may have received is repeated only if it is idempotent, and only after a
 * lost connection, an attempt timeout or a status in `retry.statuses`.
 */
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

/**
 * Whether the instance answered or was merely slow, as opposed to being unreachable. A call with an affinity key must
 * not move to another instance in that case.
 */
export function isInstanceReachable({ cause }: Ending<unknown>): boolean {
  return cause === 'answered' || cause === 'attempt-timeout';
}
