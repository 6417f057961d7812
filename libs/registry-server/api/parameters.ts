import {
  INSTANCE_STATUSES,
  type InstanceStatus,
  isInstanceStatus,
  type Metadata,
  readTimestamp,
} from '#protocol';
import type { Call } from '../http/call.js';
import { isDecodable } from '../http/dispatcher.js';
import { Refusal } from '../http/reply.js';
import type { Heartbeat } from '../registry/registry.js';

export function statusParameter(call: Call, name: string): InstanceStatus | undefined {
  const value = call.query.get(name);
  if (value === null || isInstanceStatus(value)) return value ?? undefined;
  throw badStatus(name);
}

export function badStatus(name: string): Refusal {
  return new Refusal(400, `${name} must be one of ${INSTANCE_STATUSES.join(', ')}`);
}

export function lastDirtyParameter(call: Call): number | undefined {
  const text = call.query.get('lastDirtyTimestamp');
  if (text === null) return undefined;
  if (!/^-?\d{1,19}$/.test(text)) throw new Refusal(400, 'lastDirtyTimestamp must be a whole number');
  return readTimestamp(text, 'lastDirtyTimestamp');
}

/** Eureka never reads a heartbeat's `status`, so one that is no status must not cost a client its lease. */
export function heartbeatOf(call: Call): Heartbeat {
  const status = call.query.get('status');
  const overridden = call.query.get('overriddenstatus');
  return {
    lastDirtyAt: lastDirtyParameter(call),
    status: isInstanceStatus(status) ? status : undefined,
    overriddenStatus: isInstanceStatus(overridden) ? overridden : undefined,
  };
}

/** The first value of a repeated key counts, as in Eureka. */
export function metadataOf(call: Call): Metadata {
  if (!isDecodable(call.rawQuery)) throw new Refusal(400, 'The query is not percent-encoded UTF-8');
  const pairs = new Map<string, string>();
  for (const [key, value] of call.query) if (!pairs.has(key)) pairs.set(key, value);
  return Object.fromEntries(pairs);
}
