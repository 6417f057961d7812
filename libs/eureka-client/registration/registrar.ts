import { distinctUntilChanged, map, type Observable, skip, startWith } from 'rxjs';
import { type Instance, type InstanceStatus, printable } from '#protocol';
import type { LocalRegistry } from '../discovery/local-registry.js';
import {
  type Clock,
  type Log,
  messageOf,
  type Random,
  SupervisedTask,
  TokenBucket,
  waitAtMost,
  withDeadline,
} from '#common';
import type { ClientSettings } from '../settings/client-settings.js';
import { OutageLog } from '../transport/outage-log.js';
import { DuplicateId } from './duplicate-id.js';
import type { HealthCheckHandler } from './extensions.js';
import { HealthMonitor } from './health-monitor.js';
import { type LeaseApi, LeaseRenewer } from './lease-renewer.js';
import type { OwnInstance } from './own-instance.js';

const UPDATE_BURST = 10;
const PENDING_WAIT_MS = 1000;
const WITHDRAW_TIMEOUT_MS = 3000;
/** The time between rounds while another process may withdraw the entry. */
const DUPLICATE_CHECK_MS = 1000;

export interface RegistrarParts {
  readonly own: OwnInstance;
  readonly api: LeaseApi;
  readonly settings: ClientSettings;
  readonly clock: Clock;
  readonly log: Log;
  /** The longest that one request may take. A round is given that long if its interval is shorter. */
  readonly requestTimeoutMs: number;
  /** To share one with other users of the same registry. */
  readonly outages?: OutageLog;
  /** A copy that would list this instance. Without one, every heartbeat asks whose entry is listed. */
  readonly copy?: LocalRegistry;
  /** Called when the withdrawal begins, so that a silent node is no longer waited for. */
  readonly hurry?: () => void;
  readonly random?: Random;
}

/** Owns the timers of registration: heartbeats, health checks and rate-limited updates. */
export class Registrar {
  readonly registered$: Observable<Instance>;
  private readonly renewer: LeaseRenewer;
  private readonly heartbeat: SupervisedTask;
  private readonly updates: TokenBucket;
  private readonly random: Random;
  private replicator: SupervisedTask | undefined;
  private updateTimer: NodeJS.Timeout | undefined;
  private withdrawal: Promise<void> | undefined;
  private state: 'new' | 'checking' | 'running' | 'stopped' = 'new';

  constructor(private readonly parts: RegistrarParts) {
    const { own, api, settings, clock, log, requestTimeoutMs, copy, outages = new OutageLog(log) } = parts;
    const intervalMs = own.record.renewalIntervalMs;
    this.random = parts.random ?? Math.random;
    const duplicate = new DuplicateId(clock, log);
    this.renewer = new LeaseRenewer(own, api, duplicate);
    this.registered$ = this.renewer.registered$;
    this.updates = new TokenBucket(
      UPDATE_BURST,
      settings.instanceInfoReplicationIntervalSeconds * 500,
      clock,
    );
    this.heartbeat = new SupervisedTask(
      async (signal) => (this.state === 'running' ? this.renewer.renew(signal) : undefined),
      {
        intervalMs,
        timeoutMs: Math.max(intervalMs, requestTimeoutMs),
        backOffBound: settings.heartbeatExecutorExponentialBackOffBound,
      },
      (error) => {
        outages.report('registration', error);
        if (!copy) this.renewer.isInDoubt = true;
        if (!error && duplicate.isSuspected) this.heartbeat.runIn(DUPLICATE_CHECK_MS);
      },
      this.random,
    );
    if (settings.onDemandUpdateStatusChange) own.changes$.subscribe(() => this.requestUpdate());
    copy?.updates$
      .pipe(
        map(() => copy.listingOf(own.record.app, own.record.id)?.lastDirtyAt),
        startWith(undefined),
        distinctUntilChanged(),
        skip(1),
      )
      .subscribe((lastDirtyAt) => this.onEntryChanged(lastDirtyAt));
  }

  get isRunning(): boolean {
    return this.state === 'running';
  }

  get wasListed(): boolean {
    return this.renewer.wasListed;
  }

  /** Registers ahead of `start`, to prove that it can be done. Rejects if it cannot. */
  async registerEarly(status: InstanceStatus): Promise<void> {
    await this.renewer.register(status);
  }

  /** Checks health, registers, and keeps the entry current. Resolves after the first attempt; never rejects. */
  async start(health?: HealthCheckHandler): Promise<void> {
    if (this.state !== 'new') return;
    this.state = 'checking';
    const { own, settings, log } = this.parts;
    const intervalMs = settings.instanceInfoReplicationIntervalSeconds * 1000;
    const monitor = health && new HealthMonitor(health, own, intervalMs, log);
    this.replicator = new SupervisedTask(
      async (signal) => {
        await monitor?.check(signal);
        if (this.state === 'running' && own.isDirty) this.heartbeat.request();
      },
      { intervalMs, timeoutMs: 2 * intervalMs, backOffBound: 1 },
      () => undefined,
      this.random,
    );
    await this.replicator.run();
    if (this.state !== 'checking') return;
    this.state = 'running';
    // An instance that starts unhealthy is waiting to be let in, so its second check is not put off.
    if (own.record.status === 'UP')
      this.replicator.runIn(settings.initialInstanceInfoReplicationIntervalSeconds * 1000);
    await this.heartbeat.run();
  }

  /** Sends a heartbeat without waiting for its turn. */
  renewNow(): void {
    if (this.state === 'running') this.heartbeat.request();
  }

  /** Stops the timers and takes the instance out of the registry. Takes four seconds at most; never rejects. */
  async stop(): Promise<void> {
    if (this.state !== 'stopped') this.withdrawal = this.withdraw();
    await this.withdrawal;
  }

  private async withdraw(): Promise<void> {
    this.state = 'stopped';
    const { own, settings, log, hurry } = this.parts;
    hurry?.();
    clearTimeout(this.updateTimer);
    this.replicator?.stop();
    own.setStatus('DOWN');
    // A registration under way must arrive before the cancel, or it would bring the entry back.
    await waitAtMost(PENDING_WAIT_MS, this.heartbeat.idle());
    this.heartbeat.stop();
    try {
      await withDeadline(WITHDRAW_TIMEOUT_MS, (signal) =>
        this.renewer.withdraw(settings.shouldUnregisterOnShutdown, signal),
      );
    } catch (error) {
      if (this.wasListed)
        log.warn(
          `Could not withdraw, so the entry stays until its lease ends: ${printable(messageOf(error))}`,
        );
    }
  }

  /** An entry that has gone, or that another process has written, cannot wait for the next heartbeat. */
  private onEntryChanged(lastDirtyAt: number | undefined): void {
    if (lastDirtyAt !== undefined) {
      if (!this.renewer.isNewerThanSent(lastDirtyAt)) return;
      this.renewer.isInDoubt = true;
    }
    this.renewNow();
  }

  /** Changes made while an update waits for its turn go out with it. */
  private requestUpdate(): void {
    if (this.state !== 'running' || this.updateTimer) return;
    this.updateTimer = setTimeout(() => {
      this.updateTimer = undefined;
      if (this.parts.own.isDirty) this.heartbeat.request();
    }, this.updates.reserve());
  }
}
