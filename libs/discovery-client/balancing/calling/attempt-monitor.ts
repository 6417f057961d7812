import type { Clock } from '#common';
import type { DiscoveryClient, FailureReporter, ServiceInstance } from '#eureka-client';
import { isSameEndpoint } from '../choosing/endpoint.js';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import { MIN_OVERDUE_MS, type ResponseTimes } from './response-times.js';

const STEP_MS = 50;
/** A longer gap between steps is a pause of this process, in which no answer could be read. */
const LONGEST_STEP_MS = 250;
const REPORT_EVERY_MS = 1000;
/** Once the registry has had time to act. */
const SLOW_REPORT_EVERY_MS = 5000;
/** An instance that answered later than this before it was delisted has only lost its way to the registry. */
const SILENCE_BEFORE_DOWN_MS = 2000;

/** An attempt in flight, as the monitor sees it. */
export interface Monitored {
  readonly service: string;
  readonly instance: ServiceInstance;
  readonly times: ResponseTimes;
  /** Called at each step while a backup is due. `stalled` are the instances that would be no quicker. */
  readonly onOverdue: ((stalled: readonly ServiceInstance[]) => void) | undefined;
  /** The registry has confirmed that the instance answers nobody. */
  onDown(): void;
}

interface Progress {
  readonly startedAt: number;
  isMarked?: boolean;
  list?: readonly ServiceInstance[];
  delistedAt?: number;
}

/** Finds overdue attempts, and has their instances avoided and reported. One timer serves all, while any is in flight. */
export class AttemptMonitor {
  /** Oldest first. */
  private readonly attempts = new Map<Monitored, Progress>();
  private readonly answeredAt = new WeakMap<ServiceInstance, number>();
  /** On the monotonic clock. The other times are on `runMs`. */
  private readonly reportedAt = new WeakMap<ServiceInstance, number>();
  private runMs = 0;
  private steppedAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly balancer: LoadBalancer,
    private readonly clock: Clock,
    private readonly discovery?: DiscoveryClient,
    private readonly reporter?: Pick<FailureReporter, 'report'>,
  ) {}

  add(attempt: Monitored): void {
    this.attempts.set(attempt, { startedAt: this.runMs });
    if (!this.timer) this.schedule();
  }

  remove(attempt: Monitored, wasAnswered: boolean): void {
    this.attempts.delete(attempt);
    if (wasAnswered) this.answeredAt.set(attempt.instance, this.runMs);
  }

  /** No connection could be made. */
  refused(instance: ServiceInstance): void {
    this.report(instance, REPORT_EVERY_MS);
  }

  onApplicationShutdown(): void {
    if (this.attempts.size === 0) this.stopTimer();
  }

  step(): void {
    const now = this.clock.monotonicMs();
    this.runMs += Math.min(now - this.steppedAt, LONGEST_STEP_MS);
    const stalled = new Set<ServiceInstance>();
    const needBackup: Monitored[] = [];
    for (const [attempt, progress] of this.attempts) {
      const waitedMs = this.runMs - progress.startedAt;
      if (waitedMs < MIN_OVERDUE_MS / 2) break;
      const { instance, times } = attempt;
      const isStalled = waitedMs >= times.overdueMs / 2 && this.lastAnswerOf(instance) <= progress.startedAt;
      if (isStalled) stalled.add(instance);
      this.followListing(attempt, progress);
      if (waitedMs >= times.overdueMs) this.overdue(attempt, progress, waitedMs, isStalled);
      if (attempt.onOverdue && waitedMs >= times.backupAfterMs(now)) needBackup.push(attempt);
    }
    const avoid = [...stalled];
    for (const attempt of needBackup) attempt.onOverdue?.(avoid);
    this.stopTimer();
    if (this.attempts.size > 0) this.schedule();
  }

  private schedule(): void {
    this.steppedAt = this.clock.monotonicMs();
    this.timer = setTimeout(() => this.step(), STEP_MS).unref();
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private lastAnswerOf(instance: ServiceInstance): number {
    return this.answeredAt.get(instance) ?? -Infinity;
  }

  private overdue(
    { service, instance, times }: Monitored,
    progress: Progress,
    waitedMs: number,
    isStalled: boolean,
  ): void {
    if (isStalled && !progress.isMarked) {
      progress.isMarked = true;
      this.balancer.markUnresponsive?.(service, instance);
    }
    if (this.runMs - this.lastAnswerOf(instance) >= times.overdueMs)
      this.report(instance, waitedMs < SLOW_REPORT_EVERY_MS ? REPORT_EVERY_MS : SLOW_REPORT_EVERY_MS);
  }

  /** A list does not say why an instance left it. One that is draining must finish its calls, so the registry is asked. */
  private followListing({ service, instance }: Monitored, progress: Progress): void {
    if (!this.reporter || progress.delistedAt !== undefined) return;
    const list = this.discovery?.getInstances(service);
    if (!list || list === progress.list) return;
    progress.list = list;
    if (list.some((other) => other.status === 'UP' && isSameEndpoint(other, instance))) return;
    progress.delistedAt = this.runMs;
    this.report(instance, STEP_MS / 2);
  }

  private report(instance: ServiceInstance, everyMs: number): void {
    const now = this.clock.monotonicMs();
    if (!this.reporter || now - (this.reportedAt.get(instance) ?? -Infinity) < everyMs) return;
    this.reportedAt.set(instance, now);
    void this.reporter
      .report({ app: instance.serviceId, id: instance.instanceId })
      .then((isDown) => isDown && this.cut(instance));
  }

  private cut(instance: ServiceInstance): void {
    for (const [attempt, { delistedAt = this.runMs }] of this.attempts) {
      const isSilent = delistedAt - this.lastAnswerOf(attempt.instance) >= SILENCE_BEFORE_DOWN_MS;
      if (isSilent && isSameEndpoint(attempt.instance, instance)) attempt.onDown();
    }
  }
}
