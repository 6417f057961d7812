import { type Instance, keyOf, type ReplicationItem, type ReplicationResult, withoutSplit } from '#protocol';
import type { Change } from '../../registry/change-log.js';
import type { MeshPort } from '../../registry/replication-port.js';
import { listedInstance } from '../../registry/status-rules.js';
import { type Task, type TaskQueue, Work } from './task-queue.js';

export const BATCH_PATH = 'peerreplication/batch/';
export const TASKS_PER_BATCH = 250;

/** Returns the `Work` bits for what a Java Eureka peer must be sent after a change, or 0 if it is sent nothing. */
export function eurekaWorkFor({ origin, cause, before, after }: Change): number {
  if (origin !== 'local') return 0;
  switch (cause) {
    case 'register':
      // Eureka ignores a registration with an older timestamp than the one it has. To make it accept one, the instance
      // is cancelled there first and then registered again.
      return before && after && after.lastDirtyAt < before.lastDirtyAt ? Work.cancel : Work.register;
    case 'metadata':
      return Work.register;
    case 'override':
    case 'override-removal':
      return Work.override;
    case 'cancel':
      return Work.cancel;
    default:
      return 0;
  }
}

/** Returns the items of a replication batch that bring a Eureka peer up to date on one instance. */
export function itemsFor(registry: MeshPort, { app, id, work }: Task): ReplicationItem[] {
  const items: ReplicationItem[] = work & Work.cancel ? [{ action: 'Cancel', app, id }] : [];
  const record = registry.get(app, id)?.record;
  if (!record) return items;
  // A Eureka peer is not told that an instance is suspected of having crashed. It would keep the instance `DOWN` even
  // after the next heartbeat.
  const instance = withoutSplit(listedInstance({ ...record, suspicion: undefined }));
  const { lastDirtyAt, status } = instance;
  // An override of `UP` is not sent while the instance itself reports that it is down, because Eureka would then list
  // the instance as `UP`.
  const overriddenStatus =
    record.override?.value === instance.overriddenStatus ? instance.overriddenStatus : undefined;
  if (work & (Work.register | Work.cancel)) {
    items.push({ action: 'Register', app, id, lastDirtyAt, status, instance });
  }
  if (work & Work.override) {
    const action = overriddenStatus ? 'StatusUpdate' : 'DeleteStatusOverride';
    items.push({ action, app, id, lastDirtyAt, status: overriddenStatus ?? record.baseStatus });
  }
  if (work & Work.heartbeat)
    items.push({ action: 'Heartbeat', app, id, lastDirtyAt, status, overriddenStatus });
  return items;
}

/**
 * Reacts to a Eureka peer's result for one item, as a Eureka node would. After 404 the peer is sent the instance that
 * it lacks. After 409 this node adopts the peer's newer registration, if `takesNewer` is true.
 */
export function followUp(
  registry: MeshPort,
  queue: TaskQueue,
  { action, app, id }: ReplicationItem,
  { statusCode, instance }: ReplicationResult,
  takesNewer: boolean,
): void {
  if (statusCode === 404) {
    if (action !== 'Cancel' && action !== 'Register') queue.add(keyOf(app, id), app, id, Work.register);
  } else if (statusCode === 409) {
    if (takesNewer && instance?.app === app && instance.id === id) takeNewer(registry, instance);
  } else if (statusCode >= 300) {
    queue.dropped++;
  }
}

function takeNewer(registry: MeshPort, theirs: Instance): void {
  const { app, id, overriddenStatus } = theirs;
  const ours = registry.get(app, id)?.listed;
  if (!ours || ours.lastDirtyAt >= theirs.lastDirtyAt) return;
  if (overriddenStatus !== 'UNKNOWN' && overriddenStatus !== ours.overriddenStatus) {
    registry.overrideFromEureka(app, id, overriddenStatus);
  }
  registry.registerFromEureka(theirs);
}
