import type { Observable } from 'rxjs';
import { printable, type Instance } from '#protocol';
import { messageOf, type Log } from '../log.js';
import type { ClientSettings } from '../settings/client-settings.js';
import type { Clock, Random } from '../time/clock.js';
import { waitAtMost, withDeadline } from '../time/deadline.js';
import { SupervisedTask } from '../time/supervised-task.js';
import { OutageLog } from '../transport/outage-log.js';
import type { HealthCheckHandler } from './extensions.js';
import { HealthMonitor } from './health-monitor.js';
import { LeaseKeeper, type LeaseApi } from './lease-keeper.js';
import type { OwnInstance } from './own-instance.js';
import { TokenBucket } from '../time/token-bucket.js';

const UPDATE_BURST = 10;
const PENDING_WAIT_MS = 1000;
const WITHDRAW_TIMEOUT_MS = 3000;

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
  readonly random?: Random;
}

/** Owns the timers of registration: heartbeats, health checks and rate-limited updates. */
export class Registrar {
  readonly registered$: Observable<Instance>;
  private readonly keeper: LeaseKeeper;
  private readonly heartbeat: SupervisedTask;
  private readonly updates: TokenBucket;
  private readonly random: Random;
  private replicator: SupervisedTask | undefined;
  private updateTimer: NodeJS.Timeout | undefined;
  private state: 'new' | 'checking' | 'running' | 'stopped' = 'new';

  constructor(private readonly parts: RegistrarParts) {
    const { own, api, settings, clock, log, requestTimeoutMs, outages = new OutageLog(log) } = parts;
    const intervalMs = own.record.renewalIntervalMs;
    this.random = parts.random ?? Math.random;
    this.keeper = new LeaseKeeper(own, api);
    this.registered$ = this.keeper.registered$;
    this.updates = new TokenBucket(
      UPDATE_BURST,
      settings.instanceInfoReplicationIntervalSeconds * 500,
      clock,
    );
    this.heartbeat = new SupervisedTask(
      async (signal) => (this.state === 'running' ? this.keeper.renew(signal) : undefined),
      {
        intervalMs,
        timeoutMs: Math.max(intervalMs, requestTimeoutMs),
        backOffBound: settings.heartbeatExecutorExponentialBackOffBound,
      },
      (error) => outages.report('registration', error),
      this.random,
    );
    if (settings.onDemandUpdateStatusChange) own.changes$.subscribe(() => this.requestUpdate());
  }

  get wasListed(): boolean {
    return this.keeper.wasListed;
  }

  /** Registers ahead of `start`, to prove that it can be done. Rejects if it cannot. */
  registerEarly(record: Instance): Promise<void> {
    return this.keeper.register(record);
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
    if (this.state === 'stopped') return;
    this.state = 'stopped';
    const { own, settings, log } = this.parts;
    clearTimeout(this.updateTimer);
    this.replicator?.stop();
    own.setStatus('DOWN');
    // A registration under way must arrive before the cancel, or it would bring the entry back.
    await waitAtMost(PENDING_WAIT_MS, this.heartbeat.idle());
    this.heartbeat.stop();
    try {
      await withDeadline(WITHDRAW_TIMEOUT_MS, (signal) =>
        settings.shouldUnregisterOnShutdown ? this.keeper.cancel(signal) : this.keeper.markDown(signal),
      );
    } catch (error) {
      if (this.wasListed)
        log.warn(
          `Could not withdraw, so the entry stays until its lease ends: ${printable(messageOf(error))}`,
        );
    }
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
