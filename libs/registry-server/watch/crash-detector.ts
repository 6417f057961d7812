import { type InstanceName, keyOf } from '#protocol';
import type { AppGroup, Measure } from '../registry/app-groups.js';
import type { Source } from '../registry/change-log.js';
import type { Entry } from '../registry/entry.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { isSuspected } from '../registry/status-rules.js';
import { LivenessChecks } from './liveness-checks.js';
import { DETECTOR, hasUpSibling, isOneOfTheLast } from './suspicion.js';
import type { WatchSettings } from './watch-settings.js';

interface Break extends InstanceName {
  /** On the monotonic clock. */
  readonly at: number;
  state: 'waiting' | 'suspected' | 'settled';
}

/** Takes an instance out of the rotation when its last stream breaks and no node hears from it again. */
export class CrashDetector {
  /** Instances listed as `DOWN` since the start. */
  suspicions: number = 0;
  readonly checks: LivenessChecks;
  private readonly streams = new Map<string, Set<() => void>>();
  /** How many instances of each group have a stream. */
  private readonly connected = new Map<AppGroup, number>();
  private readonly breaks = new Map<string, Break>();

  constructor(
    private readonly core: RegistryCore,
    private readonly settings: WatchSettings,
    private readonly node: { readonly stopping: boolean },
  ) {
    this.checks = new LivenessChecks(core, settings, this.streams);
    core.table.changes.subscribe(({ record }) => {
      // Another node saw an older stream break. Only the instance itself can prove that wrong.
      if (isSuspected(record)) for (const ask of this.streams.get(keyOf(record.app, record.id)) ?? []) ask();
    });
  }

  /**
   * Notes a new stream, which counts as a heartbeat so that every node learns of it. `askToRenew` is called whenever
   * the instance should send a real one. Returns the function to call when the stream is over.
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

  /** Call it several times a second. */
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
        // It counts towards a mass loss for a while, or the slowest of a fleet that reconnects would look dead.
        if (now - broken.at > 2 * crashGrace) this.breaks.delete(key);
      } else if (isBack || wasPaused || isMassLoss(entry.group) || this.streams.has(key))
        broken.state = 'settled';
      else if (this.core.leases.inquire(entry) - broken.at >= crashGrace) this.suspect(broken, entry);
      // The cluster cannot say whether it renewed elsewhere, so its lease decides.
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

  private review(broken: Break, entry: Entry, isBack: boolean): void {
    const isFresh = this.core.clock.monotonicMs() - broken.at < 2 * this.settings.crashGrace;
    if (isSuspected(entry.record) && !isBack && !(isFresh && isOneOfTheLast(this.core.table, entry))) return;
    broken.state = 'settled';
    this.core.registry.setSuspected(broken.app, broken.id, false, DETECTOR);
  }

  /** Measured among this node's streams: when its proxy fails they all break, however large the fleet. */
  private massLosses(): (group: AppGroup) => boolean {
    const { preservation, groups } = this.core;
    const broken = new Map<AppGroup, number>();
    const whole = new Map(this.connected);
    for (const [key, { app }] of this.breaks) {
      add(broken, groups.of(app), 1);
      if (this.streams.has(key)) add(whole, groups.of(app), -1);
    }
    const lost: Measure = (group) => broken.get(group) ?? 0;
    const kept: Measure = (group) => whole.get(group) ?? 0;
    const [isMassLoss, isBlackout] = [
      preservation.massLosses(lost, kept),
      preservation.blackouts(lost, kept),
    ];
    return (group) => preservation.protects(group) || isMassLoss(group) || isBlackout(group);
  }
}

function add(counts: Map<AppGroup, number>, group: AppGroup, amount: number): void {
  counts.set(group, (counts.get(group) ?? 0) + amount);
}
