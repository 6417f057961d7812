import type { Clock, Log } from '#common';
import { withoutLane } from '#protocol';
import { namespaceOf, serviceKeyIn } from '../../registry/bridged-id.js';
import { type Change, Feed } from '../../registry/change-log.js';
import type { NodeContacts } from '../../registry/node-contacts.js';
import { compareVersions } from '../../registry/record.js';
import { RegistryFullError } from '../../registry/registry-full.error.js';
import type { LeaseView, RegistryView } from '../../registry/registry-view.js';
import type { Registry } from '../../registry/registry.js';
import type { RunningClock } from '../../registry/running-clock.js';
import { ownStatus } from '../../registry/split-rules.js';
import type { ServiceSource } from '../model/service-source.js';
import { Catalogue } from './catalogue.js';
import { BRIDGE, InstanceWriter, type Write } from './instance-writer.js';
import { LEASE_STEP_MS, LeaseKeeper } from './lease-keeper.js';
import { ListedInstances } from './listed-instances.js';
import { isAtSamePlaces } from './own-registrations.js';
import { Planner } from './planner.js';
import { Problems } from './problems.js';
import { Withdrawals } from './withdrawals.js';
import { WriteTurns } from './write-turns.js';

/** A step begins no further Service or application after this long, so that the node can serve requests in between. */
const SLICE_MS = 4;
const MAX_WRITES_PER_STEP = 250;
const RETRY_WHEN_FULL_MS = 5000;
const RETRY_WHEN_PROVISIONAL_MS = 500;
const AWAIT_NAMESPACES_MS = 25;
/** This often, every application is compared although nothing has changed, and what is no longer needed is forgotten. */
const REVIEW_INTERVAL_MS = 60_000;

export interface BridgeParts {
  readonly source: ServiceSource;
  readonly nodeId: string;
  readonly contacts: NodeContacts;
  readonly view: RegistryView;
  readonly leases: LeaseView;
  readonly registry: Registry;
  readonly clock: Clock;
  readonly running: RunningClock;
  readonly log: Log;
}

/**
 * Keeps the registry's bridged instances equal to what the labelled Services ask for. Whenever either side changes, it
 * compares the applications concerned, and writes the difference if it is this node's turn. It starts no timer: its
 * owner calls `step`. It must be created before the registry is loaded.
 */
export class Bridge {
  /** Fires when there is new work for `step`. */
  readonly stepDue: Feed<[]> = new Feed();
  readonly listed: ListedInstances;
  readonly problems: Problems;
  readonly writer: InstanceWriter;
  private readonly catalogue: Catalogue;
  private readonly withdrawals: Withdrawals;
  private readonly planner: Planner;
  private readonly turns: WriteTurns;
  private readonly leaseKeeper: LeaseKeeper;
  private readonly changedServices = new Set<string>();
  private readonly changedApps = new Set<string>();
  /** The applications that must be compared again even if nothing changes, each with the monotonic time for that. */
  private readonly waitingApps = new Map<string, number>();
  private readonly appsAwaitingTurn = new Set<string>();
  private leasesDueAt = -Infinity;
  private reviewDueAt = -Infinity;

  constructor(private readonly parts: BridgeParts) {
    const { source, nodeId, contacts, view, leases, registry, clock, running, log } = parts;
    this.listed = new ListedInstances(view);
    this.problems = new Problems(log);
    this.writer = new InstanceWriter(registry, view, clock, contacts, source.clusterTag);
    this.catalogue = new Catalogue(source, this.listed);
    this.withdrawals = new Withdrawals(clock);
    this.planner = new Planner(
      source,
      this.catalogue,
      this.listed,
      this.withdrawals,
      view,
      this.writer,
      clock,
    );
    this.turns = new WriteTurns(nodeId, contacts, source, clock, running);
    this.leaseKeeper = new LeaseKeeper(this.catalogue, this.listed, view, leases, registry);
    view.changes.subscribe((change) => this.follow(change));
    source.changes.subscribe((serviceKey) => {
      this.changedServices.add(serviceKey);
      this.stepDue.emit();
    });
  }

  /** Whether everything that has been read from Kubernetes so far has been compared, and no write waits for its turn. */
  get isIdle(): boolean {
    return this.changedServices.size + this.changedApps.size + this.appsAwaitingTurn.size === 0;
  }

  /** Does a bounded amount of the work that is due. Returns the time after which it must be called again. */
  step(): number {
    const { clock } = this.parts;
    const now = clock.monotonicMs();
    const isSliceOver = (): boolean => clock.monotonicMs() - now >= SLICE_MS;
    this.runChores(now);
    // Every Service is brought up to date first, because who owns a name depends on all of them.
    for (const serviceKey of this.changedServices) {
      this.changedServices.delete(serviceKey);
      this.updateService(serviceKey);
      if (this.changedServices.size > 0 && isSliceOver()) return 0;
    }
    if (this.catalogue.isAwaitingNamespaces) return AWAIT_NAMESPACES_MS;
    let nextAt = this.leasesDueAt;
    for (const [app, dueAt] of this.waitingApps) if (dueAt <= now) this.changedApps.add(app);
    for (const app of [...this.changedApps]) {
      this.changedApps.delete(app);
      this.waitingApps.delete(app);
      this.reconcile(app);
      if (isSliceOver()) break;
    }
    for (const dueAt of this.waitingApps.values()) nextAt = Math.min(nextAt, dueAt);
    return this.changedApps.size > 0 ? 0 : Math.max(0, nextAt - clock.monotonicMs());
  }

  private runChores(now: number): void {
    if (now >= this.leasesDueAt) {
      this.leasesDueAt = now + LEASE_STEP_MS;
      this.leaseKeeper.step();
    }
    if (now < this.reviewDueAt) return;
    this.reviewDueAt = now + REVIEW_INTERVAL_MS;
    for (const app of this.listed.apps) this.changedApps.add(app);
    const isInUse = (key: string): boolean =>
      this.parts.source.services.has(key) || this.listed.appsOf(key).size > 0;
    this.turns.prune(isInUse);
    // In an outage, a Service that this node has not read yet may still ask for the name.
    this.listed.prune((app) => this.parts.source.outage !== undefined || this.catalogue.isClaimed(app));
    this.planner.prune(isInUse);
  }

  private follow({ cause, origin, actor, record, previous, before, after }: Change): void {
    if (cause === 'split' || (origin === 'local' && actor === BRIDGE.actor)) return;
    const serviceKey = serviceKeyIn(record.id);
    const app = withoutLane(record.app);
    if (serviceKey === undefined) {
      if (!this.catalogue.isClaimed(app) || (before && after && isAtSamePlaces(before, after))) return;
      if (before && !after && ownStatus(before) !== 'UP') this.withdrawals.add(app, before);
    } else if (origin === 'cluster' && cause !== 'expire') {
      // An operator's override has a stamp of its own, and an edit of metadata is marked, so neither counts as a write.
      const { version } = record;
      const isNew = !previous || compareVersions(version, previous.version) !== 0;
      if (isNew && version.edited === undefined) this.turns.noteOtherWrite(serviceKey, version.node);
    }
    this.changedApps.add(app);
    this.stepDue.emit();
  }

  private updateService(serviceKey: string): void {
    const names = this.catalogue.update(serviceKey);
    for (const app of [...names, ...this.listed.appsOf(serviceKey)]) this.changedApps.add(app);
    const known = this.catalogue.get(serviceKey);
    if (known?.listing.problem !== undefined)
      this.problems.set(known.service, 'invalid', known.listing.problem);
    if (known) return;
    this.problems.clear(serviceKey);
    this.planner.noteGone(serviceKey);
  }

  private reconcile(app: string): void {
    const { writes, isProvisional } = this.planner.plan(app);
    if (isProvisional) this.wait(app, RETRY_WHEN_PROVISIONAL_MS);
    const differing = new Set(writes.map(({ serviceKey }) => serviceKey));
    const ours = new Set([...differing].filter((serviceKey) => this.isOurTurn(app, serviceKey)));
    if (ours.size < differing.size) this.appsAwaitingTurn.add(app);
    else this.appsAwaitingTurn.delete(app);
    const refusals = this.write(
      app,
      writes.filter(({ serviceKey }) => ours.has(serviceKey)),
    );
    const owner = this.catalogue.ownerOf(app);
    for (const { service, listing } of this.catalogue.servicesOf(app)) {
      if (listing.app !== app) continue;
      // A Service that gets its new name must then give up the instances under its old one.
      const otherApps = [...this.listed.appsOf(service.key)].filter((other) => other !== app);
      for (const other of otherApps) this.wait(other, LEASE_STEP_MS);
      if (!differing.has(service.key) && otherApps.length === 0) this.turns.noteNoDifference(service.key);
      if (listing.problem !== undefined) continue;
      const refusal = refusals.get(service.key);
      if (owner !== service.namespace) this.problems.set(service, 'clash', clashText(app, owner));
      else if (refusal !== undefined) this.problems.set(service, 'full', `${refusal}.`);
      else this.problems.clear(service.key);
    }
  }

  private isOurTurn(app: string, serviceKey: string): boolean {
    const readAt =
      this.catalogue.get(serviceKey)?.readAt ?? this.parts.source.servicesReadAt(namespaceOf(serviceKey));
    const waitMs = this.turns.waitMs(serviceKey, readAt ?? -Infinity);
    if (waitMs > 0) this.wait(app, waitMs);
    return waitMs === 0;
  }

  /** Makes some of the writes, and has the rest follow. Returns why the registry refused a Service, by its key. */
  private write(app: string, writes: readonly Write[]): Map<string, string> {
    const refusals = new Map<string, string>();
    let left = MAX_WRITES_PER_STEP;
    for (const write of writes) {
      // After a refusal, only the writes that need no more room are tried.
      if (refusals.size > 0 && !this.parts.view.get(app, write.id)) {
        refusals.set(write.serviceKey, refusals.values().next().value!);
        continue;
      }
      try {
        this.writer.apply(app, write);
        if (--left === 0) break;
      } catch (error) {
        if (!(error instanceof RegistryFullError)) throw error;
        refusals.set(write.serviceKey, error.message);
        this.wait(app, RETRY_WHEN_FULL_MS);
      }
    }
    // A write may change who owns the name, or make room, so the application is compared once more.
    if (left < MAX_WRITES_PER_STEP) this.changedApps.add(app);
    return refusals;
  }

  private wait(app: string, ms: number): void {
    const dueAt = this.parts.clock.monotonicMs() + ms;
    this.waitingApps.set(app, Math.min(dueAt, this.waitingApps.get(app) ?? Infinity));
  }
}

function clashText(app: string, owner: string | undefined): string {
  return (
    `It asks for the name ${app}, which the namespace ${owner} already has. ` +
    'Give one of the two Services another name with the annotation muster/name.'
  );
}
