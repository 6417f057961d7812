import { clampTimestamp, type Instance, type InstanceStatus } from '#protocol';
import type { InstanceRecord, LiveRecord } from './record.js';

/** The two statuses that are an operator's to choose. Any other is the instance's own report of trouble. */
export function isHealthy(status: InstanceStatus): boolean {
  return status === 'UP' || status === 'OUT_OF_SERVICE';
}

export function isSuspected(record: InstanceRecord): boolean {
  return record.suspicion?.value === true && record.suspicion.at > record.reportedAt;
}

/** As in Eureka, an instance's report of trouble beats an override that was made before it. */
function effectiveStatus(record: InstanceRecord): InstanceStatus {
  const { override, baseStatus } = record;
  if (isSuspected(record)) return 'DOWN';
  if (override?.value && (isHealthy(baseStatus) || override.at > record.reportedAt)) return override.value;
  return baseStatus;
}

/** APISIX and Steeltoe prefer an override to the status, so they would call a `DOWN` instance that shows `UP`. */
export function shownOverride(status: InstanceStatus, override: InstanceStatus): InstanceStatus {
  return override === 'UP' && status !== 'UP' ? 'UNKNOWN' : override;
}

/** The instance as readers see it. It depends on the record alone, so nodes that agree list the same. */
export function listedInstance(record: LiveRecord): Instance {
  const { instance } = record;
  const status = effectiveStatus(record);
  const overriddenStatus = shownOverride(status, record.override?.value ?? 'UNKNOWN');
  const markedAt = clampTimestamp(Math.max(record.override?.at ?? 0, record.suspicion?.at ?? 0));
  const modified = markedAt >= record.version.at;
  const asRegistered = status === instance.status && overriddenStatus === instance.overriddenStatus;
  if (!modified && asRegistered && instance.actionType === 'ADDED') return instance;
  return {
    ...instance,
    status,
    overriddenStatus,
    serviceUpAt: instance.serviceUpAt || (status === 'UP' ? Math.max(markedAt, instance.registeredAt) : 0),
    lastUpdatedAt: modified ? markedAt : instance.lastUpdatedAt,
    actionType: modified ? 'MODIFIED' : 'ADDED',
  };
}
