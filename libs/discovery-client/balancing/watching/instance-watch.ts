import { isIP } from 'node:net';
import type { ServiceInstance } from '#eureka-client';
import type { Finding } from '#protocol';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import { MIN_OVERDUE_MS, type ResponseTimes } from './response-times.js';
import type { Peer, Probe, ProbeStage } from './tcp-probe.js';

/** An attempt that has waited this long, with no sign of life from its instance, starts a probe. */
const PROBE_AFTER_MS = 400;
/** The same for the time since an attempt ended with no answer, which leaves time for the next one to be answered. */
const SILENCE_MS = 200;
/** While an attempt goes on waiting, each sign of life holds for this long. */
const PROBE_EVERY_MS = 1000;
/** The time that each of a probe's two round trips may take before the instance is avoided. */
const ROUND_TRIP_MS = 400;
/** Covers a handshake's first packet and its repeats after one and three seconds. */
const SILENT_AFTER_MS = 3500;
/**
 * A blocked process with a full accept queue is as silent as a lost machine, if a firewall also drops the probe's
 * connection to port 0. So a call that cannot go to another instance fails only after this many silent probes, which
 * take about as long as TCP's keep-alive would.
 */
const GONE_AFTER_PROBES = 3;
/** How long a blocked instance is kept out after its last attempt, in case it is a server that never closes a probe. */
const MAX_UNUSED_MS = 60_000;
const PASSED_OVER_CALLS = 3;
const REPORT_EVERY_MS = 1000;
/** A probe that has gone unanswered for this long shows more than a pause. */
const UNRESPONSIVE_AFTER_MS = 3000;
/** By then the registry has had time to act, even if it has lost a node. */
const REPORT_SLOWLY_AFTER_MS = 10_000;
const SLOW_REPORT_EVERY_MS = 5000;

/** An attempt in flight, as a watch sees it. */
export interface Watched {
  readonly instance: ServiceInstance;
  /** False for a stream or an event, whose silence means nothing. */
  readonly expectsAnswer: boolean;
  readonly isConnecting: boolean;
  readonly peer: Peer | undefined;
  /** Called at each step while the attempt is overdue. */
  readonly onOverdue: (() => void) | undefined;
  /** Called at each step while the attempt waits for a handshake. */
  onHandshakePending(waitedMs: number): void;
  /** Called for each probe to which the machine has answered nothing. `isGone` once that has gone on for long. */
  onMachineSilent(isGone: boolean): void;
}

/** What the watches of one service share. */
export interface WatchedService {
  readonly name: string;
  readonly times: ResponseTimes;
  /** How many answers its instances have given. */
  answers: number;
}

export interface WatchTools {
  /** The time for which this process has been able to read answers. */
  readonly runMs: number;
  readonly balancer: LoadBalancer;
  probe(peer: Peer): Probe;
  /** Calls `then` once the lookups of host names that this process has begun so far have had their turn. */
  afterLookups(then: () => void): void;
  /** Asks the registry to check the instance, at most once in `everyMs`. */
  report(instance: ServiceInstance, everyMs: number, finding?: Finding): void;
}

interface Progress {
  readonly startedAt: number;
  /** The service's count of answers when the attempt began. */
  readonly answersBefore: number;
  isMarked?: boolean;
  /** When its handshake is taken to have begun. It is `Infinity` while the host's name may still be waiting its turn. */
  handshakeAt?: number;
}

interface RunningProbe {
  readonly probe: Probe;
  readonly peer: Peer;
  readonly startedAt: number;
  stage: ProbeStage;
  stageAt: number;
}

/**
 * Follows the attempts that wait on one instance. A suspicion only steers new calls and informs the registry.
 * An attempt that was sent is ended on proof alone, which is that the machine answers nothing.
 */
export class InstanceWatch {
  /** Oldest first. */
  private readonly attempts = new Map<Watched, Progress>();
  private answeredAt = -Infinity;
  /** The time of the last answer, or of the last probe that the process closed. */
  private aliveAt = -Infinity;
  private usedAt = 0;
  private probing: RunningProbe | undefined;
  /** How many probes in a row have had no answer from the machine. */
  private silentProbes = 0;
  /** The first attempt since the last sign of life that has ended with no answer. */
  private silence: { readonly peer: Peer; readonly since: number } | undefined;
  /** Where a probe went unanswered. The instance is out of rotation until its next sign of life. */
  private blockedAt: Peer | undefined;
  private blockedSince = 0;

  constructor(
    private readonly service: WatchedService,
    public instance: ServiceInstance,
    private readonly tools: WatchTools,
  ) {}

  get hasAttempts(): boolean {
    return this.attempts.size > 0;
  }

  /** Whether there is nothing left to follow. */
  get isIdle(): boolean {
    return !this.hasAttempts && (!this.isSuspected() || this.tools.runMs - this.usedAt > MAX_UNUSED_MS);
  }

  /** Whether an attempt has waited for a while, and the instance has answered nothing since it began. */
  get isSilent(): boolean {
    return [...this.attempts].some(
      ([{ expectsAnswer }, { startedAt }]) =>
        expectsAnswer && this.answeredAt <= startedAt && this.tools.runMs - startedAt >= PROBE_AFTER_MS,
    );
  }

  add(attempt: Watched): void {
    this.instance = attempt.instance;
    this.attempts.set(attempt, { startedAt: this.tools.runMs, answersBefore: this.service.answers });
  }

  remove(attempt: Watched): void {
    this.attempts.delete(attempt);
    this.usedAt = this.tools.runMs;
  }

  answered(): void {
    this.service.answers++;
    this.aliveAt = this.answeredAt = this.tools.runMs;
    this.stopProbing();
  }

  /** An attempt was given up or was an event. Such attempts never wait long, so they are followed by a probe instead. */
  unanswered(peer: Peer | undefined): void {
    if (peer?.remoteAddress) this.silence ??= { peer: peer, since: this.tools.runMs };
  }

  /** No connection could be made. `isPortClosed` if the instance's machine itself said so. */
  refused(isPortClosed: boolean): void {
    this.tools.report(this.instance, REPORT_EVERY_MS, isPortClosed ? 'port-closed' : this.finding());
  }

  step(): void {
    if (this.probing) this.judge(this.probing);
    const now = this.tools.runMs;
    const { overdueMs } = this.service.times;
    const passedOver = new Set<number>();
    for (const [attempt, progress] of this.attempts) {
      const waitedMs = now - progress.startedAt;
      if (waitedMs < PROBE_AFTER_MS) break;
      if (!this.probing && attempt.peer && this.needsProbe(attempt, progress)) this.startProbe(attempt.peer);
      if (attempt.isConnecting) this.followHandshake(attempt, progress);
      if (!attempt.expectsAnswer || waitedMs < overdueMs) continue;
      attempt.onOverdue?.();
      // The registry makes its own check, which also finds a frozen process behind a proxy that answers the probe.
      if (now - this.answeredAt >= overdueMs) this.reportAfter(waitedMs);
      // Calls that began together count as one, since a burst of slow calls says nothing of the instance.
      if (
        this.answeredAt <= progress.startedAt &&
        passedOver.add(progress.answersBefore).size >= PASSED_OVER_CALLS
      )
        this.suspect(progress, 'it answers nothing while other instances do');
    }
    if (!this.probing && this.blockedAt) this.startProbe(this.blockedAt);
    const { silence } = this;
    if (!this.probing && silence && now - silence.since >= SILENCE_MS && now - this.aliveAt >= PROBE_EVERY_MS)
      this.startProbe(silence.peer);
  }

  /** Ends the probe, and lets the instance back into rotation if the probe had taken it out. */
  stopProbing(): void {
    this.probing?.probe.close();
    this.probing = this.silence = undefined;
    this.silentProbes = 0;
    if (this.blockedAt) this.tools.balancer.markBlocked?.(this.service.name, this.instance, undefined);
    this.blockedAt = undefined;
  }

  /** A name is looked up on the thread pool, so the time that it waits behind the app's own work does not count. */
  private followHandshake(attempt: Watched, progress: Progress): void {
    if (progress.handshakeAt === undefined) {
      progress.handshakeAt = isIP(attempt.instance.host) ? progress.startedAt : Infinity;
      if (progress.handshakeAt === Infinity)
        this.tools.afterLookups(() => (progress.handshakeAt = this.tools.runMs - PROBE_AFTER_MS));
    }
    const waitedMs = this.tools.runMs - progress.handshakeAt;
    if (waitedMs >= MIN_OVERDUE_MS && this.aliveAt <= progress.startedAt)
      this.suspect(progress, 'it does not complete a handshake');
    attempt.onHandshakePending(waitedMs);
  }

  private finding(): Finding | undefined {
    return this.blockedAt && this.tools.runMs - this.blockedSince >= UNRESPONSIVE_AFTER_MS
      ? 'unresponsive'
      : undefined;
  }

  private isSuspected(): boolean {
    return this.blockedAt !== undefined || this.probing !== undefined || this.silence !== undefined;
  }

  private needsProbe({ expectsAnswer }: Watched, { startedAt }: Progress): boolean {
    return this.aliveAt <= startedAt || (expectsAnswer && this.tools.runMs - this.aliveAt >= PROBE_EVERY_MS);
  }

  private startProbe(peer: Peer): void {
    if (!peer.remoteAddress || !peer.remotePort) return;
    const probe = this.tools.probe(peer);
    const now = this.tools.runMs;
    this.probing = { probe, peer, startedAt: now, stage: probe.stage, stageAt: now };
  }

  private judge(probing: RunningProbe): void {
    const { probe, peer, startedAt } = probing;
    const now = this.tools.runMs;
    if (probe.stage !== probing.stage) [probing.stage, probing.stageAt] = [probe.stage, now];
    const { stage, stageAt } = probing;
    if (stage === 'closed' || stage === 'failed') {
      this.aliveAt = now;
      return this.stopProbing();
    }
    if (stage === 'resolving' || (stage !== 'lost' && now - stageAt < ROUND_TRIP_MS)) return;
    if (!this.blockedAt) this.blockedSince = startedAt;
    this.block(
      peer,
      stage === 'connected' ? 'its process does not react' : 'it does not complete a handshake',
    );
    this.reportAfter(now - startedAt);
    if (stage === 'connecting') probe.knock();
    if (stage === 'connected' || (stage === 'connecting' && now - stageAt < SILENT_AFTER_MS)) return;
    probe.close();
    this.probing = undefined;
    this.silentProbes = probe.isMachineThere ? 0 : this.silentProbes + 1;
    if (stage === 'connecting' && probe.isMachineThere) return;
    const isGone = stage === 'lost' || this.silentProbes >= GONE_AFTER_PROBES;
    for (const [attempt, progress] of this.attempts)
      if (attempt.peer?.remoteAddress === peer.remoteAddress && progress.startedAt <= now - ROUND_TRIP_MS)
        attempt.onMachineSilent(isGone);
  }

  /** It is repeated at each step, because the balancer forgets an instance that has left the list for a moment. */
  private block(peer: Peer, cause: string): void {
    const { balancer } = this.tools;
    if (balancer.markBlocked) balancer.markBlocked(this.service.name, this.instance, cause);
    else if (!this.blockedAt) balancer.markUnresponsive?.(this.service.name, this.instance, cause);
    this.blockedAt = peer;
  }

  private suspect(progress: Progress, cause: string): void {
    if (progress.isMarked || this.blockedAt) return;
    progress.isMarked = true;
    this.tools.balancer.markUnresponsive?.(this.service.name, this.instance, cause);
    this.tools.report(this.instance, REPORT_EVERY_MS);
  }

  private reportAfter(waitedMs: number): void {
    this.tools.report(
      this.instance,
      waitedMs < REPORT_SLOWLY_AFTER_MS ? REPORT_EVERY_MS : SLOW_REPORT_EVERY_MS,
      this.finding(),
    );
  }
}
