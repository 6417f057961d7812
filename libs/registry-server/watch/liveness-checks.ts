import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { type Instance, type InstanceName, isInLane, keyOf, nameOf } from '#protocol';
import { type AppGroup, AppGroups } from '../registry/app-groups.js';
import { type Change, Feed } from '../registry/change-log.js';
import type { Entry } from '../registry/entry.js';
import { FailureReports } from '../registry/failure-reports.js';
import { isRegistration } from '../registry/recent-activity.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { RunningClock } from '../registry/running-clock.js';
import { isSuspected } from '../registry/status-rules.js';
import { AddressIndex } from './address-index.js';
import { ConnectedInstances } from './connected-instances.js';
import { DistantChecks } from './distant-checks.js';
import { ANSWER_SHARE, DETECTOR, isOneOfTheLast, leavesEnough } from './suspicion.js';
import { WatchSettings } from './watch-settings.js';

/**
 * How often the request for a heartbeat is repeated during a check. A heartbeat that reaches this node
 * through another node has an inexact time, so a prompt answer can appear older than the first request. The
 * answer to a repeated request is clearly newer.
 */
const ASK_AGAIN_MS = 1000;

interface Check extends InstanceName {
  /** A heartbeat after this time passes the check. All times in a check are on the monotonic clock. */
  readonly since: number;
  /** The check fails if the instance is known to have been silent up to this time. */
  readonly dueAt: number;
  readonly startedAt: number;
  /**
   * True if another application has registered this instance's host and port. Calls would then reach the
   * wrong service, so the instance is listed as `DOWN` even if it is the last of its own service.
   */
  readonly isDisplaced: boolean;
  askedAt: number;
  hasFailed: boolean;
}

/**
 * Checks whether an instance is alive when a caller reports it as failing, or when another application
 * registers its address. As in the SWIM membership protocol, an accusation alone changes nothing: the
 * instance is asked over its event stream to send a heartbeat, and is listed as `DOWN` only if it stays
 * silent.
 *
 * The node that holds or last held the instance's stream makes this check. On the other nodes, a report is
 * handed to `DistantChecks`.
 *
 * An instance in a lane is silent whenever it is at a breakpoint. So a report has it checked only if its stream
 * has broken too. It may then be listed as `DOWN` although it is the last, since its calls have the ordinary
 * instances to go to.
 */
@Injectable()
export class LivenessChecks {
  /** How many times this node has listed an instance as `DOWN` for failing a check. */
  failures: number = 0;
  /** Fires when a check can be decided at once, so that `step` can be called ahead of its timer. */
  readonly stepDue: Feed<[]> = new Feed();
  private readonly checks = new Map<string, Check>();
  /**
   * The time on the monotonic clock at which an instance's last stream broke, by the instance's key. It is
   * forgotten when the instance reconnects or leaves the registry, or when a check finds that it has sent a
   * heartbeat since.
   */
  private readonly brokeAt = new Map<string, number>();
  /**
   * The addresses of the instances that this node can check. Each group of applications that the same logins
   * may register has its own index. Otherwise one login could register many instances at another's address,
   * make that address look like a proxy's, and so switch off the check for it.
   */
  private readonly addresses = new Map<AppGroup, AddressIndex>();

  constructor(
    private readonly clock: Clock,
    private readonly running: RunningClock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly registry: Registry,
    private readonly groups: AppGroups,
    private readonly connected: ConnectedInstances,
    private readonly distant: DistantChecks,
    private readonly settings: WatchSettings,
    reports: FailureReports,
  ) {
    if (!settings.crashDetection) return;
    reports.accepted.subscribe((entry) => this.start(entry, false));
    reports.findings.subscribe((entry, finding) => {
      if (!isInLane(entry.record.app)) this.distant.noteFinding(entry, finding);
    });
    view.changes.subscribe((change) => this.follow(change));
  }

  streamOpened({ app, id }: InstanceName): void {
    const key = keyOf(app, id);
    this.brokeAt.delete(key);
    if (this.settings.crashDetection) this.addressesOf({ app, id }).set(key, this.view.get(app, id)?.listed);
  }

  streamEnded(key: string, byNode: boolean): void {
    const { app, id } = nameOf(key);
    if (!byNode && this.settings.crashDetection && this.view.get(app, id)) {
      this.brokeAt.set(key, this.clock.monotonicMs());
      return;
    }
    this.forget(key);
    if (!this.checks.get(key)?.hasFailed) this.checks.delete(key);
  }

  step(): void {
    const { view, leases, running, clock } = this;
    const now = clock.monotonicMs();
    const { crashGrace } = this.settings;
    for (const entry of this.distant.step()) {
      const key = keyOf(entry.record.app, entry.record.id);
      if (!this.checks.has(key)) this.fail(key, this.open(entry, now, now, false), entry);
    }
    for (const [key, check] of this.checks) {
      const entry = view.get(check.app, check.id);
      const isRecent = now - check.startedAt < 2 * crashGrace;
      if (!entry) this.checks.delete(key);
      else if (check.hasFailed) this.review(key, check, entry, isRecent);
      // End the check if the instance has answered. Also end it if this node was paused, or the cluster has
      // been unable to report heartbeats for too long, because an answer may then have been missed.
      else if (entry.heardAt > check.since || running.sincePauseMs < crashGrace || !isRecent)
        this.checks.delete(key);
      else if (leases.inquire(entry) >= check.dueAt) this.fail(key, check, entry);
      else if (now - check.askedAt >= ASK_AGAIN_MS) this.ask(key, check);
    }
  }

  private follow(change: Change): void {
    const { record, after } = change;
    if (this.connected.size + this.brokeAt.size === 0) return;
    const key = keyOf(record.app, record.id);
    if (!after) return this.forget(key);
    if (this.connected.has(key) || this.brokeAt.has(key)) this.addressesOf(record).set(key, after);
    if (isRegistration(change)) this.checkDisplaced(after);
  }

  /**
   * Starts a check of each instance of another application that has the newcomer's address. An application is
   * skipped if some login may register the newcomer but not that application, because such a login could
   * claim any address in order to get others' instances listed as `DOWN`. A bridged newcomer starts no check, since it may
   * be the same pod under a second name.
   */
  private checkDisplaced(newcomer: Instance): void {
    const { view, groups } = this;
    for (const [group, addresses] of this.addresses) {
      if (!groups.of(newcomer).speaksFor(group)) continue;
      for (const { app, id } of addresses.keysAt(newcomer).map(nameOf)) {
        const entry = app === newcomer.app ? undefined : view.get(app, id);
        if (entry) this.start(entry, true);
      }
    }
  }

  private addressesOf(name: InstanceName): AddressIndex {
    const group = this.groups.of(name);
    const addresses = this.addresses.get(group) ?? new AddressIndex();
    this.addresses.set(group, addresses);
    return addresses;
  }

  private start(entry: Entry, isDisplaced: boolean): void {
    const { app, id } = entry.record;
    const key = keyOf(app, id);
    const brokeAt = this.brokeAt.get(key);
    // A heartbeat since the stream broke means that the instance has connected to another node or has gone
    // over to polling. This node can no longer ask it for a heartbeat.
    if (brokeAt !== undefined && entry.heardAt > brokeAt) this.forget(key);
    if (isInLane(app) && !isDisplaced && !this.brokeAt.has(key)) return;
    if (!this.brokeAt.has(key) && !this.connected.has(key)) {
      if (!isDisplaced) this.distant.start(entry);
      return;
    }
    const known = this.checks.get(key);
    if (known && (known.hasFailed || known.isDisplaced || !isDisplaced)) return;
    const now = this.clock.monotonicMs();
    const goneAt = isDisplaced ? brokeAt : undefined;
    const dueAt = goneAt ?? now + ANSWER_SHARE * this.settings.crashGrace;
    this.ask(key, this.open(entry, goneAt ?? now, dueAt, isDisplaced));
    if (goneAt !== undefined) this.stepDue.emit();
  }

  private open({ record: { app, id } }: Entry, since: number, dueAt: number, isDisplaced: boolean): Check {
    const now = this.clock.monotonicMs();
    const check = { app, id, since, dueAt, startedAt: now, askedAt: now, isDisplaced, hasFailed: false };
    this.checks.set(keyOf(app, id), check);
    return check;
  }

  private ask(key: string, check: Check): void {
    check.askedAt = this.clock.monotonicMs();
    this.connected.askToRenew(key);
  }

  private fail(key: string, check: Check, entry: Entry): void {
    const { view, registry } = this;
    check.hasFailed = entry.listed.status === 'UP' && (mayBeTheLast(check) || leavesEnough(view, entry));
    if (!check.hasFailed) {
      this.checks.delete(key);
      return;
    }
    this.failures++;
    registry.setSuspected(check.app, check.id, true, DETECTOR);
  }

  private review(key: string, check: Check, entry: Entry, isRecent: boolean): void {
    const { view, registry } = this;
    const isNeeded = isRecent && !mayBeTheLast(check) && isOneOfTheLast(view, entry);
    if (isSuspected(entry.record) && entry.heardAt <= check.since && !isNeeded) return;
    this.checks.delete(key);
    registry.setSuspected(check.app, check.id, false, DETECTOR);
  }

  private forget(key: string): void {
    this.brokeAt.delete(key);
    this.addressesOf(nameOf(key)).set(key, undefined);
  }
}

/** Whether failing the check lists the instance as `DOWN` even if no other instance of its application is `UP`. */
function mayBeTheLast({ app, isDisplaced }: Check): boolean {
  return isDisplaced || isInLane(app);
}
