import { status, type StatusObject } from '@grpc/grpc-js';
import { messageOf } from '#common';
import { UnreachableError } from '../calling/connection-errors.js';
import { LocalStatusError } from './grpc-attempt.js';

/**
 * The HTTP status that each gRPC status counts as. Any other counts as 400. `UNKNOWN` is a 500 because Nest answers
 * with it when a handler throws.
 */
const HTTP_STATUSES: Partial<Record<status, number>> = {
  [status.OK]: 200,
  [status.UNKNOWN]: 500,
  [status.INTERNAL]: 500,
  [status.DATA_LOSS]: 500,
  [status.DEADLINE_EXCEEDED]: 500,
  [status.RESOURCE_EXHAUSTED]: 429,
  [status.UNAVAILABLE]: 503,
};

/**
 * Returns the HTTP status that a gRPC status counts as for retries and ejection. A stream that reaches its deadline may
 * just have had nothing to send, so that is not counted as a failure of the instance.
 */
export function httpStatusOf(code: status, isStream: boolean): number {
  return isStream && code === status.DEADLINE_EXCEEDED ? 400 : (HTTP_STATUSES[code] ?? 400);
}

/**
 * Returns the gRPC status that the app gets for a call which has failed with `error` and has no answer from an
 * instance.
 */
export function statusFor(error: unknown): Pick<StatusObject, 'code' | 'details'> {
  const details = messageOf(error);
  if (error instanceof LocalStatusError) return { code: error.status.code, details };
  // A hook may throw an error with a status of its own, such as `UNAUTHENTICATED`.
  const { code } = (error ?? {}) as { code?: unknown };
  if (typeof code === 'number' && code > 0 && code in status && !(error instanceof DOMException))
    return { code, details };
  const isLate =
    (error as Error | undefined)?.name === 'TimeoutError' && !(error instanceof UnreachableError);
  return { code: isLate ? status.DEADLINE_EXCEEDED : status.UNAVAILABLE, details };
}
