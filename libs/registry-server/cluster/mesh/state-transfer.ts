import type { Slicer } from '#common';
import {
  checkInstance,
  decodeApplicationsInSteps,
  type Instance,
  instancesIn,
  type InstanceStatus,
  InvalidDocumentError,
  unreadableIn,
} from '#protocol';
import type { Origin } from '../../registry/change-log.js';
import { type Entry, lifetimeMs } from '../../registry/entry.js';
import type { MeshPort } from '../../registry/replication-port.js';
import type { SharedRecord } from '../../registry/replica.js';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import { COPY_PATH, StatusError } from '../shared/peer-protocol.js';
import type { Link } from './link.js';
import { type CopyPage, decodeCopyPage, encodeShared, MESSAGE_CHARS } from './messages.js';
import type { Relay } from './relay.js';

const PAGE_TIMEOUT_MS = 15_000;
const EUREKA_LIST_TIMEOUT_MS = 60_000;

/**
 * Copies a peer's whole registry at start-up. The work is done in short slices, so that this node can handle requests
 * in between.
 */
export class StateTransfer {
  constructor(
    private readonly registry: MeshPort,
    private readonly relay: Relay,
    private readonly slicer: Slicer,
  ) {}

  /**
   * Copies the registry of a Muster node, which has been serving for `openMs`. Then removes those instances and status
   * overrides from this node's saved state that the copy shows to be outdated.
   */
  async fromMuster(link: Link, openMs: number): Promise<void> {
    const { registry } = this;
    const { clock } = registry;
    const unheardThereToo = new Set<Entry>();
    const withOverrideThere = new Set<Entry>();
    let next: string | undefined;
    do {
      const askedAt = clock.monotonicMs();
      const body = JSON.stringify({ next });
      const { text } = await link.send({ method: 'POST', path: COPY_PATH, body, timeoutMs: PAGE_TIMEOUT_MS });
      const page = decodeCopyPage(text, this.relay.warn);
      this.relay.takeCopy(page.records, clock.monotonicMs() - askedAt);
      for (const { record, ageMs } of page.records) {
        const entry = registry.get(record.app, record.id);
        if (entry && ageMs === Infinity) unheardThereToo.add(entry);
        if (entry && record.override) withOverrideThere.add(entry);
      }
      next = page.next;
    } while (next !== undefined);

    await this.slicer.forEach(registry.entries(), (entry) => {
      if (!withOverrideThere.has(entry) && this.hasEndedOverride(entry, openMs))
        this.correctOverride(entry, undefined, 'cluster');
      // An instance that was restored from this node's saved state and is unknown to the peer is dead, if the peer has
      // been serving for longer than a lease. Otherwise the peer would have had a heartbeat from it.
      const unheard = registry.leaseAgeMs(entry) === Infinity && !unheardThereToo.has(entry);
      if (unheard && openMs > lifetimeMs(entry.listed)) registry.evict(entry.record.app, entry.record.id);
    });
  }

  /**
   * Copies the registry of a Java Eureka node. Returns false if that node lists no instance, as it does just after its
   * own start.
   */
  async fromEureka(link: Link): Promise<boolean> {
    const { text } = await link.send({ method: 'GET', path: 'apps/', timeoutMs: EUREKA_LIST_TIMEOUT_MS });
    const document = await this.slicer.run(decodeApplicationsInSteps([Buffer.from(text)]));
    const instances = instancesIn(document);
    for (const { app, id, problem } of unreadableIn(document)) this.relay.warn(`${app}/${id}: ${problem}`);
    await this.slicer.forEach(instances, (instance) => {
      const settled = this.settleOverride(instance);
      if (this.isNewer(settled) && this.isWithinLimits(settled)) {
        this.relay.ifRoom(() => this.registry.registerFromEureka(settled));
      }
    });
    return instances.length > 0;
  }

  /**
   * Decides about a status override that this node loaded from disk and of which the peer has no record. Returns true
   * if both the override and the peer's time in service are older than the time for which removals are remembered. The
   * peer must then have seen the override end, and has since forgotten it.
   */
  private hasEndedOverride({ record: { override } }: Entry, openMs: number): boolean {
    if (!override?.value) return false;
    return Math.min(openMs, this.registry.clock.wallMs() - override.at) > TOMBSTONE_RETENTION_MS;
  }

  /**
   * Reconciles this node's status override with the one in a Eureka peer's list. Eureka does not resend changes that
   * this node missed while it was down, so the list wins, unless this node's override is newer or was written since
   * this node started. In that case the peer's instance is returned without its outdated override.
   */
  private settleOverride(theirs: Instance): Instance {
    const entry = this.registry.get(theirs.app, theirs.id);
    if (!entry || (entry.record.override?.value ?? 'UNKNOWN') === theirs.overriddenStatus) return theirs;
    const { override: mark, instance } = entry.record;
    const carried = theirs.overriddenStatus === 'UNKNOWN' ? undefined : theirs.overriddenStatus;
    if (mark && (mark.node === this.registry.nodeId || mark.at >= theirs.lastUpdatedAt)) {
      const status = theirs.status === carried ? instance.status : theirs.status;
      return { ...theirs, status, overriddenStatus: 'UNKNOWN' };
    }
    this.correctOverride(entry, carried, 'eureka-peer');
    return theirs;
  }

  /**
   * Sets or removes an override with a timestamp just one millisecond later than the old override's, so that a real
   * edit that was made on any node since then still wins.
   */
  private correctOverride({ record }: Entry, value: InstanceStatus | undefined, origin: Origin): void {
    const override = { at: (record.override?.at ?? 0) + 1, node: this.registry.nodeId, value };
    this.registry.merge({ record: { ...record, override }, ageMs: Infinity }, origin);
  }

  /**
   * Returns true if an instance from a Eureka peer's list should replace what this node has. That list comes from a
   * cache, so it may be older than a write that this node has received in the meantime.
   */
  private isNewer({ app, id, lastDirtyAt }: Instance): boolean {
    const ours = this.registry.share(app, id);
    return (
      !ours || (ours.ageMs === Infinity && !!ours.record.instance) || ours.record.version.rank < lastDirtyAt
    );
  }

  private isWithinLimits(instance: Instance): boolean {
    try {
      checkInstance(instance);
      return true;
    } catch (error) {
      if (!(error instanceof InvalidDocumentError)) throw error;
      this.relay.warn(error.message);
      return false;
    }
  }
}

const MAX_COPIES_UNDER_WAY = 32;

/**
 * Serves this node's registry, page by page, to peers that are starting. It keeps only an iterator for each copy in
 * progress, and no snapshot.
 */
export class StateTransferSource {
  private readonly cursors = new Map<string, Iterator<SharedRecord>>();
  private issued = 0;

  constructor(private readonly registry: MeshPort) {}

  /** Returns the page that `token` stands for, or the first page of a new copy if there is no token. */
  page(token: string | undefined): CopyPage<string> {
    const cursor = token === undefined ? this.registry.shareAll() : this.cursors.get(token);
    if (!cursor) throw new StatusError(410, 'This copy is no longer under way; start again');
    this.cursors.delete(token ?? '');
    const records: string[] = [];
    for (let chars = 0; chars < MESSAGE_CHARS;) {
      const item = cursor.next();
      if (item.done) return { records, next: undefined };
      const encoded = encodeShared(item.value);
      records.push(encoded);
      chars += encoded.length;
    }
    const next = `${this.registry.nodeId}-${++this.issued}`;
    this.cursors.set(next, cursor);
    if (this.cursors.size > MAX_COPIES_UNDER_WAY) this.cursors.delete(this.cursors.keys().next().value ?? '');
    return { records, next };
  }
}
