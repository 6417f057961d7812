import type { Clock } from '#common';
import type { Instance } from '#protocol';
import type { Source } from '../../registry/change-log.js';
import type { NodeContacts } from '../../registry/node-contacts.js';
import type { LiveRecord } from '../../registry/record.js';
import type { RegistryView } from '../../registry/registry-view.js';
import type { Registry } from '../../registry/registry.js';
import { operatorStatus } from '../../registry/status-rules.js';
import type { Candidate } from '../model/listing.js';

export const BRIDGE: Source = { origin: 'local', actor: 'the Kubernetes bridge' };

/** One write that brings the registry into line with Kubernetes. Without a candidate, it removes the instance. */
export interface Write {
  readonly serviceKey: string;
  readonly id: string;
  readonly candidate?: Candidate;
  /** The pod's own registration, if the instance is removed to make way for that. */
  readonly successor?: Instance;
}

/**
 * Writes bridged instances to the registry. Each gets a `sid`, a field that Eureka carries but no longer uses, of the
 * form `<cluster tag>-<digest>`. The digest says which state of Kubernetes the record was made from, so a node can tell
 * that a record is up to date even if an operator has edited its metadata since.
 */
export class InstanceWriter {
  /** The number of writes that this node has made. */
  count: number = 0;
  private readonly startedAt: number;

  constructor(
    private readonly registry: Registry,
    private readonly view: RegistryView,
    private readonly clock: Clock,
    private readonly contacts: NodeContacts,
    private readonly clusterTag: string,
  ) {
    this.startedAt = clock.wallMs();
  }

  /** A pod whose labels this node has not read keeps those that its record has. */
  isUpToDate({ instance }: LiveRecord, candidate: Candidate): boolean {
    if (instance.status !== statusOf(candidate)) return false;
    if (!candidate.lacksLabels) return instance.sid?.endsWith(`-${candidate.digest}`) === true;
    const { homePageUrl, metadata } = candidate.instance;
    return (
      instance.homePageUrl === homePageUrl &&
      Object.entries(metadata).every(([key, value]) => instance.metadata[key] === value)
    );
  }

  /**
   * Returns true if the record dates from before this node's start, has another cluster tag, and its writer is gone, as
   * after a change of the API server's URL. It must be written again, or its Service's deletion could go unrecognised.
   */
  hasOutdatedTag(record: LiveRecord): boolean {
    const { at, node } = record.version;
    if (this.isFromThisCluster(record) || at >= this.startedAt) return false;
    return ![...this.contacts.current()].some(([other]) => other === node);
  }

  /** Returns true if the record was written by a node that reaches the same API server in the same way as this one. */
  isFromThisCluster({ instance }: LiveRecord): boolean {
    return instance.sid?.startsWith(`${this.clusterTag}-`) === true;
  }

  /** Throws `RegistryFullError` if the registry has no room. */
  apply(app: string, { id, candidate, successor }: Write): void {
    if (candidate) this.register(candidate);
    else this.remove(app, id, successor);
    this.count++;
  }

  /**
   * A drain passes to the pod's own registration. Otherwise it stays in the record of the removed instance, where it is
   * found if the endpoint comes back.
   */
  private remove(app: string, id: string, successor: Instance | undefined): void {
    const status = operatorStatus(this.view.get(app, id)?.record);
    if (status === undefined || successor?.app !== app)
      return this.registry.cancelKeepingOverride(app, id, BRIDGE);
    this.registry.override(app, successor.id, status, undefined, BRIDGE);
    this.registry.cancel(app, id, BRIDGE);
  }

  private register(candidate: Candidate): void {
    const { instance, digest, lacksLabels } = candidate;
    const { app, id } = instance;
    const previous = (this.view.get(app, id) ?? this.view.tombstone(app, id))?.record;
    this.registry.registerBridged(
      {
        ...instance,
        metadata: { ...(lacksLabels && previous?.instance?.metadata), ...instance.metadata },
        sid: `${this.clusterTag}-${digest}`,
        status: statusOf(candidate),
        overriddenStatus: operatorStatus(previous) ?? 'UNKNOWN',
        lastDirtyAt: this.clock.wallMs(),
      },
      BRIDGE,
    );
  }
}

function statusOf({ isReady }: Candidate): 'UP' | 'DOWN' {
  return isReady ? 'UP' : 'DOWN';
}
