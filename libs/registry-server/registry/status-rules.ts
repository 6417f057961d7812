import { clampTimestamp, type Instance, type InstanceStatus } from '#protocol';
import type { InstanceRecord, LiveRecord } from './record.js';

/**
 * Returns true for `UP` and `OUT_OF_SERVICE`, the two statuses between which an operator chooses. Any other status is
 * the instance's own report that it cannot serve.
 */
export function isHealthy(status: InstanceStatus): boolean {
  return status === 'UP' || status === 'OUT_OF_SERVICE';
}

/** Returns true if a node suspects that the instance has crashed, and the instance has not registered since. */
export function isSuspected(record: InstanceRecord): boolean {
  return record.suspicion?.value === true && record.suspicion.at > record.reportedAt;
}

/**
 * Returns the status that clients see. As in Eureka, when an instance itself reports a status such as `DOWN`, that
 * report takes precedence over an override that was made earlier.
 */
function effectiveStatus(record: InstanceRecord): InstanceStatus {
  const { override, baseStatus } = record;
  if (isSuspected(record)) return 'DOWN';
  if (override?.value && (isHealthy(baseStatus) || override.at > record.reportedAt)) return override.value;
  return baseStatus;
}

/**
 * Returns the `overriddenStatus` to show to clients. An override of `UP` is hidden while the status is not `UP`,
 * because the APISIX and Steeltoe clients prefer the override to the status, and would call an instance that is down.
 */
export function shownOverride(status: InstanceStatus, override: InstanceStatus): InstanceStatus {
  return override === 'UP' && status !== 'UP' ? 'UNKNOWN' : override;
}

/**
 * Returns the instance as clients see it. The result depends only on the record, so nodes with equal records serve
 * equal lists.
 */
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

/**
 * Returns the status with which an operator keeps an instance out of use, if any. That is either an override
 * other than `UP`, or `OUT_OF_SERVICE` if the operator removed an override with `?value=OUT_OF_SERVICE`.
 */
export function operatorStatus(record: InstanceRecord | undefined): InstanceStatus | undefined {
  const isLeftOut = record?.instance !== undefined && record.baseStatus === 'OUT_OF_SERVICE';
  const status = record?.override?.value ?? (isLeftOut ? 'OUT_OF_SERVICE' : undefined);
  return status === 'UP' ? undefined : status;
}
