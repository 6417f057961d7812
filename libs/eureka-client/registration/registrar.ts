/*
 * `Registrar` passes through these states in this order, and can be stopped in any of them:
 *
 *   new       Nothing runs yet.
 *   checking  The first health check is running. The instance is not registered until its result is known.
 *   running   Heartbeats and health checks repeat, and changes to the record are sent to the registry.
 *   stopped   No timer runs, and the instance has been withdrawn from the registry or is being withdrawn.
 */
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

/** This many changes to the record can be sent without delay. Further changes are rate-limited. */
const UPDATE_BURST = 10;
/** How long `stop` waits for a registration or heartbeat that is under way, before it removes the instance's entry. */
const PENDING_WAIT_MS = 1000;
const WITHDRAW_TIMEOUT_MS = 3000;
/**
 * How often the entry is checked while another process seems to use the same instance id, and so may cancel the
 * entry.
 */
const DUPLICATE_CHECK_MS = 1000;

type State =
  | { readonly kind: 'new' | 'stopped' }
  | { readonly kind: 'checking'; readonly healthChecks: SupervisedTask }
  | {
      readonly kind: 'running';
      readonly healthChecks: SupervisedTask;
      /**
       * The timer that sends a changed record to the registry. It is set only while a change waits for the rate
       * limit.
       */
      updateTimer?: NodeJS.Timeout;
    };

export interface RegistrarParts {
  readonly own: OwnInstance;
  readonly api: LeaseApi;
  readonly settings: ClientSettings;
  readonly clock: Clock;
  readonly log: Log;
  /** The timeout of one request. A heartbeat may take this long even if the interval between heartbeats is shorter. */
  readonly requestTimeoutMs: number;
  /** Logs outages of the registry. Pass the log that the poller uses, so that one outage is reported only once. */
  readonly outages?: OutageLog;
  /**
   * A local copy of the registry that includes this instance's entry. It shows when the entry disappears or another
   * process overwrites it. Without a copy, the entry is read from the registry before every heartbeat.
   */
  readonly copy?: LocalRegistry;
  /**
   * Is called when the instance begins to leave the registry, so that the transport can stop waiting long for a node
   * that does not answer.
   */
  readonly onWithdrawal?: () => void;
  readonly random?: Random;
}

/** Keeps this instance registered. It schedules the heartbeats, the health checks and the rate-limited updates. */
export class Registrar {
  /** Fires after every registration that the registry accepted. */
  readonly registered$: Observable<Instance>;
  private readonly renewer: LeaseRenewer;
  private readonly heartbeat: SupervisedTask;
  private readonly updates: TokenBucket;
  private readonly random: Random;
  private withdrawal: Promise<void> | undefined;
  private state: State = { kind: 'new' };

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
      async (signal) => (this.isRunning ? this.renewer.renew(signal) : undefined),
      {
        intervalMs,
        timeoutMs: Math.max(intervalMs, requestTimeoutMs),
        backOffBound: settings.heartbeatExecutorExponentialBackOffBound,
      },
      (error) => {
        outages.report('registration', error);
        if (!copy) this.renewer.checkOwnerNextTime();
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
    if (own.isAwaitingAdmission) copy?.updates$.subscribe(() => this.noticeAdmission(copy));
  }

  get isRunning(): boolean {
    return this.state.kind === 'running';
  }

  /** Whether a registration has ever succeeded, so that callers may have found this instance. */
  get wasListed(): boolean {
    return this.renewer.wasListed;
  }

  /** Registers once before `start`, for an app that must not start unless it can register. Rejects if that fails. */
  async registerEarly(status: InstanceStatus): Promise<void> {
    await this.renewer.register(status);
  }

  /**
   * Runs the health check, registers the instance, and from then on keeps its entry up to date. Resolves after the
   * first attempt to register, whether or not that succeeded. The promise never rejects.
   */
  async start(health?: HealthCheckHandler): Promise<void> {
    if (this.state.kind !== 'new') return;
    const { own, settings, log } = this.parts;
    const intervalMs = settings.instanceInfoReplicationIntervalSeconds * 1000;
    const monitor = health && new HealthMonitor(health, own, intervalMs, log);
    const healthChecks = new SupervisedTask(
      async (signal) => {
        await monitor?.check(signal);
        if (this.isRunning && own.isDirty) this.heartbeat.request();
      },
      { intervalMs, timeoutMs: 2 * intervalMs, backOffBound: 1 },
      () => undefined,
      this.random,
    );
    this.state = { kind: 'checking', healthChecks };
    await healthChecks.run();
    // The registrar may have been stopped during the first check.
    if (this.state.kind !== 'checking') return;
    this.state = { kind: 'running', healthChecks };
    // Only a healthy instance waits for the initial interval, which is longer by default, before its second check. Any
    // other instance gets no calls until a check passes, so it keeps the regular interval.
    if (own.record.status === 'UP')
      healthChecks.runIn(settings.initialInstanceInfoReplicationIntervalSeconds * 1000);
    await this.heartbeat.run();
  }

  /** Sends a heartbeat now, instead of at the next interval. Does nothing unless the registrar is running. */
  renewNow(): void {
    if (this.isRunning) this.heartbeat.request();
  }

  /**
   * Stops the timers and takes the instance out of the registry, or lists it as `DOWN` if
   * `should-unregister-on-shutdown` is false. This takes at most four seconds, and never rejects.
   */
  async stop(): Promise<void> {
    if (this.state.kind !== 'stopped') this.withdrawal = this.withdraw();
    await this.withdrawal;
  }

  private async withdraw(): Promise<void> {
    const previous = this.state;
    this.state = { kind: 'stopped' };
    const { own, settings, log, onWithdrawal } = this.parts;
    onWithdrawal?.();
    if (previous.kind === 'running') clearTimeout(previous.updateTimer);
    if (previous.kind === 'checking' || previous.kind === 'running') previous.healthChecks.stop();
    own.setStatus('DOWN');
    // A registration that is under way must arrive before the cancellation, or it would list the instance again.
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

  /**
   * Reacts to a change of this instance's entry in the local copy. If the entry has disappeared, or is newer than what
   * this process sent, the registration is renewed at once instead of at the next heartbeat.
   */
  private onEntryChanged(lastDirtyAt: number | undefined): void {
    if (lastDirtyAt !== undefined) {
      if (!this.renewer.isNewerThanSent(lastDirtyAt)) return;
      this.renewer.checkOwnerNextTime();
    }
    this.renewNow();
  }

  /**
   * An instance that starts `OUT_OF_SERVICE` is first `UP` when an operator overrides its status, which it learns only
   * from the local copy. Its slow start begins then. An older entry is that of an earlier process, and does not count.
   */
  private noticeAdmission(copy: LocalRegistry): void {
    const { own } = this.parts;
    const listing = copy.listingOf(own.record.app, own.record.id);
    if (own.isDirty || listing?.view.status !== 'UP' || listing.lastDirtyAt < own.record.lastDirtyAt) return;
    own.beginSlowStart();
    if (own.isDirty) this.renewNow();
  }

  /**
   * Sends the changed record as soon as the rate limit allows. Changes that are made meanwhile go out in the same
   * update.
   */
  private requestUpdate(): void {
    const { state } = this;
    if (state.kind !== 'running' || state.updateTimer) return;
    state.updateTimer = setTimeout(() => {
      state.updateTimer = undefined;
      if (this.parts.own.isDirty) this.heartbeat.request();
    }, this.updates.reserve());
  }
}
