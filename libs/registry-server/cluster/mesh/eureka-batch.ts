import { type Instance, keyOf, type ReplicationItem, type ReplicationResult } from '#protocol';
import type { Change } from '../../registry/change-log.js';
import type { MeshPort } from '../../registry/replication-port.js';
import { listedInstance } from '../../registry/status-rules.js';
import { type Task, type TaskQueue, Work } from './task-queue.js';

export const BATCH_PATH = 'peerreplication/batch/';
export const TASKS_PER_BATCH = 250;

/** What an Eureka node must be told of a change. */
export function eurekaWorkFor({ origin, cause, before, after }: Change): number {
  if (origin !== 'local') return 0;
  switch (cause) {
    case 'register':
      // Eureka keeps the later timestamp whatever it is sent, unless it has forgotten the instance.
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

/** The items that take an Eureka node from what it was last told of an id to what this node holds now. */
export function itemsFor(registry: MeshPort, { app, id, work }: Task): ReplicationItem[] {
  const items: ReplicationItem[] = work & Work.cancel ? [{ action: 'Cancel', app, id }] : [];
  const record = registry.get(app, id)?.record;
  if (!record) return items;
  // A suspicion stays among Muster nodes: Eureka would not lift it when the instance's next heartbeat came.
  const instance = listedInstance({ ...record, suspicion: undefined });
  const { lastDirtyAt, status } = instance;
  // Eureka would list the instance as `UP` on hearing of an `UP` override that its own report has beaten.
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

/** Eureka's follow-ups: the peer is sent an instance that it lacks, and this node takes one that is newer there. */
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
