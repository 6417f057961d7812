import {
  type Instance,
  InvalidDocumentError,
  type ReplicationItem,
  type ReplicationResult,
  withoutSplit,
} from '#protocol';
import type { Source } from './change-log.js';
import { RegistryFullError } from './registry-full.error.js';
import type { Registry } from './registry.js';
import type { SplitEchoes } from './split-echoes.js';

const DONE: ReplicationResult = { statusCode: 200 };
const BAD_ITEM: ReplicationResult = { statusCode: 400 };
const UNKNOWN: ReplicationResult = { statusCode: 404 };

/**
 * Applies one item of a replication batch that a Eureka peer sent. An item that is malformed or does not fit into the
 * registry gets an error status of its own, so that the rest of the batch is still applied.
 */
export function applyReplicationItem(
  registry: Registry,
  echoes: SplitEchoes,
  item: ReplicationItem | InvalidDocumentError,
  source: Source,
): ReplicationResult {
  if (item instanceof InvalidDocumentError) return BAD_ITEM;
  try {
    return apply(registry, echoes, item, source);
  } catch (error) {
    if (error instanceof RegistryFullError) return { statusCode: 429 };
    throw error;
  }
}

/** Returns an instance for a Eureka peer, which would keep a split's status and labels as the instance's own. */
export function findForEureka(registry: Registry, app: string, id: string): Instance | undefined {
  const listed = registry.find(app, id);
  return listed && withoutSplit(listed);
}

function apply(
  registry: Registry,
  echoes: SplitEchoes,
  item: ReplicationItem,
  source: Source,
): ReplicationResult {
  const { app, id, status, lastDirtyAt } = item;
  switch (item.action) {
    case 'Register':
      if (item.instance) registry.register(echoes.undo(item.instance), source);
      return item.instance ? DONE : BAD_ITEM;
    case 'Heartbeat': {
      const outcome = registry.renew(app, id, item, source);
      if (outcome === 'peer-is-behind')
        return { statusCode: 409, instance: findForEureka(registry, app, id) };
      return outcome === 'renewed' ? DONE : UNKNOWN;
    }
    case 'Cancel':
      return registry.cancel(app, id, source) ? DONE : UNKNOWN;
    case 'StatusUpdate':
      if (!status) return BAD_ITEM;
      return registry.override(app, id, status, lastDirtyAt, source) ? DONE : UNKNOWN;
    case 'DeleteStatusOverride':
      return registry.removeOverride(app, id, status, lastDirtyAt, source) ? DONE : UNKNOWN;
  }
}
