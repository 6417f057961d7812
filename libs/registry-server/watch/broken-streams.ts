import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { type InstanceName, keyOf, withoutSplit } from '#protocol';
import { type AppGroup, AppGroups, type Measure } from '../registry/app-groups.js';
import type { Entry } from '../registry/entry.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { RunningClock } from '../registry/running-clock.js';
import { SelfPreservation } from '../registry/self-preservation.js';
import { isSuspected } from '../registry/status-rules.js';
import { ConnectedInstances } from './connected-instances.js';
import { DETECTOR, hasUpSibling, isOneOfTheLast } from './suspicion.js';
import { WatchSettings } from './watch-settings.js';

/** An instance whose last event stream has broken. */
interface Break extends InstanceName {
  /** The time at which the stream broke, on the monotonic clock. */
  readonly at: number;
  /**
   * `waiting` while the instance still has time to send a heartbeat, `spared` while it stays `UP` only because
   * it is the last of its service, `suspected` once this node has given it the status `DOWN`, and `settled` when
   * nothing more will be done about the broken stream.
   */
  state: 'waiting' | 'spared' | 'suspected' | 'settled';
}

/**
 * Lists an instance as `DOWN` when its last event stream to this node has broken, and no node gets a
 * heartbeat from it within `muster.watch.crash-grace`. The last `UP` instance of a service is spared until
 * another is `UP`. All instances are spared when so many streams break together that the network is probably at fault.
 */
@Injectable()
export class BrokenStreams {
  /** How many times this node has listed an instance as `DOWN` after its stream broke. */
  suspicions: number = 0;
  private readonly breaks = new Map<string, Break>();

  constructor(
    private readonly clock: Clock,
    private readonly running: RunningClock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly registry: Registry,
    private readonly groups: AppGroups,
    private readonly preservation: SelfPreservation,
    private readonly connected: ConnectedInstances,
    private readonly settings: WatchSettings,
  ) {}

  /**
   * Records that an instance's last event stream has just broken. The instance now has
   * `muster.watch.crash-grace` to reconnect or send a heartbeat.
   */
  add({ app, id }: InstanceName): void {
    this.breaks.set(keyOf(app, id), { app, id, at: this.clock.monotonicMs(), state: 'waiting' });
  }

  step(): void {
    if (this.breaks.size === 0) return;
    const now = this.clock.monotonicMs();
    const { crashGrace } = this.settings;
    const wasPaused = this.running.sincePauseMs < crashGrace;
    const isMassLoss = this.massLosses();
    for (const [key, broken] of this.breaks) {
      const entry = this.view.get(broken.app, broken.id);
      const isBack = entry !== undefined && entry.heardAt > broken.at;
      if (!entry) {
        this.breaks.delete(key);
      } else if (broken.state === 'suspected') {
        this.review(broken, entry, isBack);
      } else if (broken.state === 'settled') {
        // A broken stream that needs no more action is remembered for a while, so that `massLosses` still
        // counts it. Otherwise, when a whole fleet reconnects, its slowest instances would look like a few
        // separate crashes.
        if (now - broken.at > 2 * crashGrace) this.breaks.delete(key);
      } else if (isBack || wasPaused || isMassLoss(entry.group) || this.connected.has(key)) {
        broken.state = 'settled';
      } else if (broken.state === 'spared') {
        const isDue = hasUpSibling(this.view, entry) && now - this.leases.inquire(entry) < crashGrace;
        if (isDue) this.suspect(broken, entry);
      } else if (this.leases.inquire(entry) - broken.at >= crashGrace) {
        this.suspect(broken, entry);
      } else if (now - broken.at > 2 * crashGrace) {
        // The cluster has not confirmed in time that no other node got a heartbeat, so leave the instance to
        // the ordinary expiry of its lease.
        broken.state = 'settled';
      }
    }
  }

  private suspect(broken: Break, entry: Entry): void {
    // An instance that a split holds out counts as `UP`, so that a rollback does not bring a crashed one back.
    if (withoutSplit(entry.listed).status !== 'UP') broken.state = 'settled';
    else broken.state = hasUpSibling(this.view, entry) ? 'suspected' : 'spared';
    if (broken.state !== 'suspected') return;
    this.suspicions++;
    this.registry.setSuspected(broken.app, broken.id, true, DETECTOR);
  }

  /**
   * Withdraws the suspicion that an instance has crashed, and with it the status `DOWN`, once the instance
   * has been heard from. A recent suspicion is also withdrawn if no other instance of the service is `UP` and
   * another is suspected too, which would leave callers with none.
   */
  private review(broken: Break, entry: Entry, isBack: boolean): void {
    const isRecent = this.clock.monotonicMs() - broken.at < 2 * this.settings.crashGrace;
    if (isSuspected(entry.record) && !isBack && !(isRecent && isOneOfTheLast(this.view, entry))) return;
    broken.state = 'settled';
    this.registry.setSuspected(broken.app, broken.id, false, DETECTOR);
  }

  /**
   * Returns a test of whether a network fault is likelier than crashes for a group of applications, because
   * so many streams have broken or self-preservation is on. No instance of the group is then set to `DOWN`
   * for a broken stream. The share of broken streams is measured among this node's streams and not in the
   * whole fleet, because a failing proxy in front of this node breaks all of this node's streams, even though
   * they may be a small part of the fleet.
   */
  private massLosses(): (group: AppGroup) => boolean {
    const { preservation, groups, connected } = this;
    const broken = new Map<AppGroup, number>();
    const reconnected = new Map<AppGroup, number>();
    const recentSince = this.clock.monotonicMs() - 2 * this.settings.crashGrace;
    for (const [key, { app, id, at, state }] of this.breaks) {
      if (state === 'spared' && at < recentSince) continue;
      const group = groups.of({ app, id });
      increment(broken, group);
      if (connected.has(key)) increment(reconnected, group);
    }
    const lost: Measure = (group) => broken.get(group) ?? 0;
    const kept: Measure = (group) => connected.countIn(group) - (reconnected.get(group) ?? 0);
    const isMassLoss = preservation.massLosses(lost, kept);
    const isBlackout = preservation.blackouts(lost, kept);
    return (group) => preservation.protects(group) || isMassLoss(group) || isBlackout(group);
  }
}

function increment(counts: Map<AppGroup, number>, group: AppGroup): void {
  counts.set(group, (counts.get(group) ?? 0) + 1);
}
