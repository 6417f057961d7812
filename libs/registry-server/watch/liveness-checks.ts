import { type Instance, type InstanceName, keyOf, nameOf } from '#protocol';
import type { AppGroup } from '../registry/app-groups.js';
import type { Change } from '../registry/change-log.js';
import type { Entry } from '../registry/entry.js';
import { isRegistration } from '../registry/recent-activity.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { isSuspected } from '../registry/status-rules.js';
import { AddressIndex } from './address-index.js';
import { DistantChecks } from './distant-checks.js';
import { ANSWER_SHARE, DETECTOR, isOneOfTheLast, leavesEnough } from './suspicion.js';
import type { WatchSettings } from './watch-settings.js';

/** Through another node, a prompt answer can look older than the question. The answer to a later one cannot. */
const ASK_AGAIN_MS = 1000;

interface Check extends InstanceName {
  /** On the monotonic clock. A sign of life after `since` ends the check, and silence up to `dueAt` fails it. */
  readonly since: number;
  readonly dueAt: number;
  readonly startedAt: number;
  /** Another application has its address, so calls to it do harm even if it is the last of its service. */
  readonly isDisplaced: boolean;
  askedAt: number;
  hasFailed: boolean;
}

/**
 * Checks an instance that a caller reports, or whose address another application registers, as SWIM checks a
 * suspect: it is asked to renew, and only its silence lists it as `DOWN`. The node that has or had its stream does so,
 * and `DistantChecks` stands in on the other nodes.
 */
export class LivenessChecks {
  /** Instances listed as `DOWN` since the start. */
  failures: number = 0;
  /** Called when a step is due at once. */
  onDue: () => void = () => {};
  private readonly checks = new Map<string, Check>();
  /** For the listed instances whose last stream broke. */
  private readonly brokeAt = new Map<string, number>();
  /** One for each group of applications, so that one login cannot make another's address look like a proxy's. */
  private readonly addresses = new Map<AppGroup, AddressIndex>();
  private readonly distant: DistantChecks;

  constructor(
    private readonly core: RegistryCore,
    private readonly settings: WatchSettings,
    /** For each instance with a stream, the ways to ask it to renew. */
    private readonly streams: ReadonlyMap<string, ReadonlySet<() => void>>,
  ) {
    this.distant = new DistantChecks(core, settings);
    if (!settings.crashDetection) return;
    core.reports.accepted.subscribe((entry) => this.start(entry, false));
    core.reports.findings.subscribe((entry, finding) => this.distant.noteFinding(entry, finding));
    core.table.changes.subscribe((change) => this.follow(change));
  }

  streamOpened({ app, id }: InstanceName): void {
    const key = keyOf(app, id);
    this.brokeAt.delete(key);
    if (this.settings.crashDetection) this.addressesOf(app).set(key, this.core.table.get(app, id)?.listed);
  }

  streamEnded(key: string, byNode: boolean): void {
    const { app, id } = nameOf(key);
    if (!byNode && this.settings.crashDetection && this.core.table.get(app, id))
      return void this.brokeAt.set(key, this.core.clock.monotonicMs());
    this.forget(key);
    if (!this.checks.get(key)?.hasFailed) this.checks.delete(key);
  }

  step(): void {
    const { table, leases, running, clock } = this.core;
    const now = clock.monotonicMs();
    const { crashGrace } = this.settings;
    for (const entry of this.distant.step()) {
      const key = keyOf(entry.record.app, entry.record.id);
      if (!this.checks.has(key)) this.fail(key, this.open(entry, now, now, false), entry);
    }
    for (const [key, check] of this.checks) {
      const entry = table.get(check.app, check.id);
      const isFresh = now - check.startedAt < 2 * crashGrace;
      if (!entry) this.checks.delete(key);
      else if (check.hasFailed) this.review(key, check, entry, isFresh);
      // After a pause of this node, or while the cluster cannot say, the answer may simply not have been seen.
      else if (entry.heardAt > check.since || running.sincePauseMs < crashGrace || !isFresh)
        this.checks.delete(key);
      else if (leases.inquire(entry) >= check.dueAt) this.fail(key, check, entry);
      else if (now - check.askedAt >= ASK_AGAIN_MS) this.ask(key, check);
    }
  }

  private follow(change: Change): void {
    const { record, after } = change;
    if (this.streams.size + this.brokeAt.size === 0) return;
    const key = keyOf(record.app, record.id);
    if (!after) return this.forget(key);
    if (this.streams.has(key) || this.brokeAt.has(key)) this.addressesOf(record.app).set(key, after);
    if (isRegistration(change)) this.checkDisplaced(after);
  }

  /** A login that is limited to the newcomer's application could have named any address, so its word does not count. */
  private checkDisplaced(newcomer: Instance): void {
    const { table, groups } = this.core;
    for (const [group, addresses] of this.addresses) {
      if (!groups.of(newcomer.app).speaksFor(group)) continue;
      for (const { app, id } of addresses.keysAt(newcomer).map(nameOf)) {
        const entry = app === newcomer.app ? undefined : table.get(app, id);
        if (entry) this.start(entry, true);
      }
    }
  }

  private addressesOf(app: string): AddressIndex {
    const group = this.core.groups.of(app);
    const addresses = this.addresses.get(group) ?? new AddressIndex();
    this.addresses.set(group, addresses);
    return addresses;
  }

  private start(entry: Entry, isDisplaced: boolean): void {
    const { app, id } = entry.record;
    const key = keyOf(app, id);
    const brokeAt = this.brokeAt.get(key);
    // It has moved to another node, or polls, so this one cannot ask it.
    if (brokeAt !== undefined && entry.heardAt > brokeAt) this.forget(key);
    if (!this.brokeAt.has(key) && !this.streams.has(key)) {
      if (!isDisplaced) this.distant.start(entry);
      return;
    }
    const known = this.checks.get(key);
    if (known && (known.hasFailed || known.isDisplaced || !isDisplaced)) return;
    const now = this.core.clock.monotonicMs();
    const goneAt = isDisplaced ? brokeAt : undefined;
    const dueAt = goneAt ?? now + ANSWER_SHARE * this.settings.crashGrace;
    this.ask(key, this.open(entry, goneAt ?? now, dueAt, isDisplaced));
    if (goneAt !== undefined) this.onDue();
  }

  private open({ record: { app, id } }: Entry, since: number, dueAt: number, isDisplaced: boolean): Check {
    const now = this.core.clock.monotonicMs();
    const check = { app, id, since, dueAt, startedAt: now, askedAt: now, isDisplaced, hasFailed: false };
    this.checks.set(keyOf(app, id), check);
    return check;
  }

  private ask(key: string, check: Check): void {
    check.askedAt = this.core.clock.monotonicMs();
    for (const askToRenew of this.streams.get(key) ?? []) askToRenew();
  }

  private fail(key: string, check: Check, entry: Entry): void {
    const { table, registry } = this.core;
    check.hasFailed = entry.listed.status === 'UP' && (check.isDisplaced || leavesEnough(table, entry));
    if (!check.hasFailed) return void this.checks.delete(key);
    this.failures++;
    registry.setSuspected(check.app, check.id, true, DETECTOR);
  }

  private review(key: string, check: Check, entry: Entry, isFresh: boolean): void {
    const { table, registry } = this.core;
    const isNeeded = isFresh && !check.isDisplaced && isOneOfTheLast(table, entry);
    if (isSuspected(entry.record) && entry.heardAt <= check.since && !isNeeded) return;
    this.checks.delete(key);
    registry.setSuspected(check.app, check.id, false, DETECTOR);
  }

  private forget(key: string): void {
    this.brokeAt.delete(key);
    this.addressesOf(nameOf(key).app).set(key, undefined);
  }
}
