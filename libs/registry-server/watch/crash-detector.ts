import { type InstanceName, keyOf } from '#protocol';
import type { AppGroup, Measure } from '../registry/app-groups.js';
import type { Source } from '../registry/change-log.js';
import type { Entry } from '../registry/entry.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { isSuspected } from '../registry/status-rules.js';
import { LivenessChecks } from './liveness-checks.js';
import { DETECTOR, hasUpSibling, isOneOfTheLast } from './suspicion.js';
import type { WatchSettings } from './watch-settings.js';

/** An instance whose last event stream has broken. */
interface Break extends InstanceName {
  /** The time at which the instance's last stream broke, on the monotonic clock. */
  readonly at: number;
  /**
   * The instance is `waiting` during its grace period, and `suspected` once it has been listed as `DOWN`. The
   * break is `settled` when nothing more will be done about it.
   */
  state: 'waiting' | 'suspected' | 'settled';
}

/**
 * Detects crashed instances long before their lease runs out. A Muster client keeps an event stream open to
 * one node of the registry. When an instance's last stream to this node breaks, and no node gets a heartbeat
 * from it within `muster.watch.crash-grace`, the instance is suspected: it is listed as `DOWN` until its next
 * heartbeat.
 */
export class CrashDetector {
  /** How many times this node has listed an instance as `DOWN` after its stream broke. */
  suspicions: number = 0;
  readonly checks: LivenessChecks;
  private readonly streams = new Map<string, Set<() => void>>();
  /**
   * The number of instances with an open stream, for each group of applications that the same logins may
   * register.
   */
  private readonly connected = new Map<AppGroup, number>();
  private readonly breaks = new Map<string, Break>();

  constructor(
    private readonly core: RegistryCore,
    private readonly settings: WatchSettings,
    private readonly node: { readonly stopping: boolean },
  ) {
    this.checks = new LivenessChecks(core, settings, this.streams);
    core.table.changes.subscribe(({ record }) => {
      // An instance with an open stream to this node can be suspected by another node, which saw an older
      // stream break. Only a heartbeat clears the suspicion, so ask the instance for one.
      if (isSuspected(record)) for (const ask of this.streams.get(keyOf(record.app, record.id)) ?? []) ask();
    });
  }

  /**
   * Records that an instance has opened a stream. This also renews its lease, so that every node learns that
   * the instance is alive. `askToRenew` is called whenever the instance should send a heartbeat.
   *
   * Returns the function to call when the stream is over, with `true` if this node ended the stream itself.
   */
  connect(
    instance: InstanceName,
    askToRenew: () => void,
    source: Source,
    renewsEverywhere: boolean = false,
  ): (byNode: boolean) => void {
    const { app, id } = instance;
    const { table, registry, groups, holders, clock } = this.core;
    const key = keyOf(app, id);
    if (!table.get(app, id) || registry.renew(app, id, {}, source) !== 'renewed') askToRenew();
    const streams = this.streams.get(key) ?? new Set();
    if (streams.size === 0) add(this.connected, groups.of(app), 1);
    this.streams.set(key, streams.add(askToRenew));
    this.checks.streamOpened(instance);
    const release = holders.hold(
      instance,
      renewsEverywhere && this.settings.crashDetection ? 'promising' : 'open',
    );
    return (byNode) => {
      release();
      streams.delete(askToRenew);
      if (streams.size > 0) return;
      this.streams.delete(key);
      add(this.connected, groups.of(app), -1);
      this.checks.streamEnded(key, byNode);
      if (!byNode && this.settings.crashDetection && table.get(app, id))
        this.breaks.set(key, { app, id, at: clock.monotonicMs(), state: 'waiting' });
    };
  }

  /**
   * Suspects the instances whose grace period is over, and clears the suspicions that no longer hold. Call it
   * several times a second.
   */
  step(): void {
    if (this.node.stopping) return;
    this.core.holders.step();
    this.checks.step();
    if (this.breaks.size === 0) return;
    const now = this.core.clock.monotonicMs();
    const { crashGrace } = this.settings;
    const wasPaused = this.core.running.sincePauseMs < crashGrace;
    const isMassLoss = this.massLosses();
    for (const [key, broken] of this.breaks) {
      const entry = this.core.table.get(broken.app, broken.id);
      const isBack = entry !== undefined && entry.heardAt > broken.at;
      if (!entry) this.breaks.delete(key);
      else if (broken.state === 'suspected') this.review(broken, entry, isBack);
      else if (broken.state === 'settled') {
        // A settled break is kept for a while, so that it still counts towards a mass loss. Otherwise, when a
        // whole fleet reconnects, its slowest instances would look like a few separate crashes.
        if (now - broken.at > 2 * crashGrace) this.breaks.delete(key);
      } else if (isBack || wasPaused || isMassLoss(entry.group) || this.streams.has(key))
        broken.state = 'settled';
      else if (this.core.leases.inquire(entry) - broken.at >= crashGrace) this.suspect(broken, entry);
      // The cluster has not confirmed in time that no other node got a heartbeat, so leave the instance to
      // the ordinary expiry of its lease.
      else if (now - broken.at > 2 * crashGrace) broken.state = 'settled';
    }
  }

  private suspect(broken: Break, entry: Entry): void {
    broken.state =
      entry.listed.status === 'UP' && hasUpSibling(this.core.table, entry) ? 'suspected' : 'settled';
    if (broken.state === 'settled') return;
    this.suspicions++;
    this.core.registry.setSuspected(broken.app, broken.id, true, DETECTOR);
  }

  /**
   * Clears a suspicion if the instance has been heard from. A recent suspicion is also cleared if the service
   * turns out to have no instance left that is `UP`.
   */
  private review(broken: Break, entry: Entry, isBack: boolean): void {
    const isRecent = this.core.clock.monotonicMs() - broken.at < 2 * this.settings.crashGrace;
    if (isSuspected(entry.record) && !isBack && !(isRecent && isOneOfTheLast(this.core.table, entry))) return;
    broken.state = 'settled';
    this.core.registry.setSuspected(broken.app, broken.id, false, DETECTOR);
  }

  /**
   * Returns a test of whether so many streams have broken that a network fault is likelier than crashes, in
   * which case no instance of the group is suspected. The share is measured among this node's streams and not
   * in the whole fleet, because a failing proxy in front of this node breaks all of its streams, however few
   * they are.
   */
  private massLosses(): (group: AppGroup) => boolean {
    const { preservation, groups } = this.core;
    const broken = new Map<AppGroup, number>();
    const intact = new Map(this.connected);
    for (const [key, { app }] of this.breaks) {
      add(broken, groups.of(app), 1);
      if (this.streams.has(key)) add(intact, groups.of(app), -1);
    }
    const lost: Measure = (group) => broken.get(group) ?? 0;
    const kept: Measure = (group) => intact.get(group) ?? 0;
    const isMassLoss = preservation.massLosses(lost, kept);
    const isBlackout = preservation.blackouts(lost, kept);
    return (group) => preservation.protects(group) || isMassLoss(group) || isBlackout(group);
  }
}

function add(counts: Map<AppGroup, number>, group: AppGroup, amount: number): void {
  counts.set(group, (counts.get(group) ?? 0) + amount);
}
