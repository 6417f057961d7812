import { backoffMs, type Random } from '#common';
import type { ChoiceOptions } from '../choosing/load-balancer.js';
import type { RetryPolicy, ServicePolicy } from '../policy/service-policy.js';
import type { Call } from './call.js';

/** Returns the service's retry policy. If the call has the option `retries`, that replaces the policy's counts. */
export function retryPolicyFor({ retries }: Call<unknown>, { retry }: ServicePolicy): RetryPolicy {
  if (typeof retries !== 'number') return retry;
  return { ...retry, onSameInstance: 0, onNextInstance: retries };
}

/**
 * Returns what the load balancer needs to choose an instance for the call. It comes from the call's options, and from
 * the request headers that the policy names in `hintHeader`, `affinityHeader` and `affinityCookie`.
 */
export function choiceFor(call: Call<unknown>, policy: ServicePolicy): ChoiceOptions {
  const { hintHeader, affinityHeader, affinityCookie } = policy;
  return {
    hint: hintHeader === undefined ? undefined : call.header?.(hintHeader),
    affinityKey:
      call.affinityKey ??
      ((affinityHeader && call.header?.(affinityHeader)) ||
        (affinityCookie && cookieValue(call.header?.('cookie'), affinityCookie)) ||
        undefined),
    metadata: call.metadata ?? undefined,
    lane: call.lane,
    portOf: call.portOf?.bind(call),
  };
}

export function delayBeforeRetry({ backoff }: RetryPolicy, attempts: number, random: Random): number {
  if (!backoff) return 0;
  const firstMs = backoff.minMs * (1 + backoff.jitter * (2 * random() - 1));
  return Math.max(backoffMs(attempts - 1, firstMs, backoff.maxMs), Math.min(backoff.minMs, backoff.maxMs));
}

function cookieValue(header: string | undefined, name: string): string | undefined {
  // RFC 6265 allows no comma in a cookie's value, so a comma is read as the joint between two Cookie headers.
  for (const cookie of header?.split(/[;,]/) ?? []) {
    const equals = cookie.indexOf('=');
    if (equals > 0 && cookie.slice(0, equals).trim() === name) return cookie.slice(equals + 1).trim();
  }
  return undefined;
}
