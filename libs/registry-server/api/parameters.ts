import {
  INSTANCE_STATUSES,
  type InstanceStatus,
  isInstanceStatus,
  type Metadata,
  readTimestamp,
} from '#protocol';
import type { RequestContext } from '../http/request-context.js';
import { isDecodable } from '../http/paths.js';
import { HttpError } from '../http/reply.js';
import type { Heartbeat } from '../registry/registry.js';

export function statusParameter(context: RequestContext, name: string): InstanceStatus | undefined {
  const value = context.query.get(name);
  if (value === null || isInstanceStatus(value)) return value ?? undefined;
  throw badStatus(name);
}

export function badStatus(name: string): HttpError {
  return new HttpError(400, `${name} must be one of ${INSTANCE_STATUSES.join(', ')}`);
}

export function lastDirtyParameter(context: RequestContext): number | undefined {
  const text = context.query.get('lastDirtyTimestamp');
  if (text === null) return undefined;
  if (!/^-?\d{1,19}$/.test(text)) throw new HttpError(400, 'lastDirtyTimestamp must be a whole number');
  return readTimestamp(text, 'lastDirtyTimestamp');
}

/**
 * Reads a heartbeat's query. An invalid `status` is ignored and not refused, because Eureka never reads that parameter,
 * so a client may well send anything there.
 */
export function heartbeatOf(context: RequestContext): Heartbeat {
  const status = context.query.get('status');
  const overridden = context.query.get('overriddenstatus');
  return {
    lastDirtyAt: lastDirtyParameter(context),
    status: isInstanceStatus(status) ? status : undefined,
    overriddenStatus: isInstanceStatus(overridden) ? overridden : undefined,
  };
}

/** Reads the query as metadata. If a key is repeated, its first value counts, as in Eureka. */
export function metadataOf(context: RequestContext): Metadata {
  if (!isDecodable(context.rawQuery)) throw new HttpError(400, 'The query is not percent-encoded UTF-8');
  const pairs = new Map<string, string>();
  for (const [key, value] of context.query) if (!pairs.has(key)) pairs.set(key, value);
  return Object.fromEntries(pairs);
}
