import { isIP } from 'node:net';
import type { ServiceInstance } from '#eureka-client';
import type { Finding } from '#protocol';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import { MIN_OVERDUE_MS, type ResponseTimes } from './response-times.js';
import type { Peer, Probe, ProbeStage } from './tcp-probe.js';

/** An instance is probed once an attempt has waited this long and the instance has shown no sign of life meanwhile. */
const PROBE_AFTER_MS = 400;
/**
 * An instance is also probed after an attempt has ended without an answer, as a cancelled call does. The probe starts
 * this long afterwards, but no sooner than `PROBE_EVERY_MS` after the instance's last sign of life. The delay leaves
 * time for another attempt to be answered, which makes the probe unnecessary.
 */
const SILENCE_MS = 200;
/**
 * While an attempt other than a stream or an event goes on waiting, the instance is probed again this long after its
 * last sign of life.
 */
const PROBE_EVERY_MS = 1000;
/**
 * A probe has two round trips: the handshake and the close. If either takes longer than this, new calls avoid the
 * instance.
 */
const ROUND_TRIP_MS = 400;
/**
 * A probe whose handshake gets no reply for this long is given up. The time covers TCP's first packet, and its
 * retransmissions after one and three seconds.
 */
export const SILENT_AFTER_MS = 3500;
/**
 * A call that cannot move to another instance fails after this many probes in a row have had no reply at all, or sooner
 * if a probe that had connected loses the machine. One unanswered probe is not proof enough: a blocked process with a
 * full accept queue looks like a lost machine, if a firewall also drops the probe's connection to port 0. Three probes
 * take about as long as TCP's keep-alive would.
 */
const GONE_AFTER_PROBES = 3;
/**
 * How long after its last attempt an instance that seems blocked is kept out of rotation. There is a limit because some
 * healthy servers never close a probe's connection, and would otherwise be avoided for ever.
 */
const MAX_UNUSED_MS = 60_000;
/**
 * An instance is taken to hang when it has answered nothing since this many overdue calls to it began, and other
 * instances have answered between their starts.
 */
const PASSED_OVER_CALLS = 3;
const REPORT_EVERY_MS = 1000;
/**
 * An instance that has left a probe unanswered for this long is reported to the registry as unresponsive. A shorter
 * silence may be only a pause, such as a garbage collection.
 */
const UNRESPONSIVE_AFTER_MS = 3000;
/**
 * After this long, an instance is reported less often. The registry has had time to act by then, even if it has lost
 * one of its own nodes.
 */
const REPORT_SLOWLY_AFTER_MS = 10_000;
const SLOW_REPORT_EVERY_MS = 5000;

/** What an `InstanceWatch` needs to know of an attempt in flight, and how it calls back. */
export interface Watched {
  readonly instance: ServiceInstance;
  /** It is false for a stream or an event, for which a long silence is normal. */
  readonly expectsAnswer: boolean;
  readonly isConnecting: boolean;
  readonly peer: Peer | undefined;
  /** Is called at each step of the watch while the attempt is taking much longer than the service usually does. */
  onOverdue(): void;
  /**
   * Is called at each step of the watch while the attempt waits for a handshake, once the attempt is `PROBE_AFTER_MS`
   * old.
   */
  onHandshakePending(waitedMs: number): void;
  /**
   * Is called after each probe to which the instance's machine has not replied at all. `isGone` is true once that is
   * certain enough to fail a call that cannot move to another instance.
   */
  onMachineSilent(isGone: boolean): void;
}

/** The state that the `InstanceWatch`es of all the instances of one service share. */
export interface WatchedService {
  readonly name: string;
  readonly times: ResponseTimes;
  /** How many answers all the instances of the service have given, counted by their watches. */
  answers: number;
}

export interface WatchTools {
  /**
   * The clock of the watches, in milliseconds. It leaves out the time for which this process was paused or blocked, and
   * so could not have read an answer.
   */
  readonly runMs: number;
  readonly balancer: LoadBalancer;
  probe(peer: Peer): Probe;
  /** Calls `then` once Node's thread pool has reached the host name lookups that this process has begun so far. */
  afterLookups(then: () => void): void;
  /** Asks the registry to check the instance, at most once in `everyMs`. */
  report(instance: ServiceInstance, everyMs: number, finding?: Finding): void;
}

interface Progress {
  readonly startedAt: number;
  /**
   * The value of `WatchedService.answers` when the attempt began. Attempts with the same value belong to one burst of
   * calls.
   */
  readonly answersBefore: number;
  /** Whether the instance has already been marked as unresponsive because of this attempt. */
  hasMarkedUnresponsive?: boolean;
  /**
   * When the attempt's handshake is taken to have begun. It is `Infinity` while the lookup of the instance's host name
   * may still be queued on Node's thread pool.
   */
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
 * Follows the attempts that wait on one instance, and probes the instance when they wait too long. If the instance
 * seems frozen, the watch takes it out of rotation for new calls and reports it to the registry. It ends an attempt
 * that was already sent only if the instance's machine has stopped replying altogether.
 */
export class InstanceWatch {
  /** The attempts in flight, in the order in which they began. */
  private readonly attempts = new Map<Watched, Progress>();
  private answeredAt = -Infinity;
  /** The time of the instance's last sign of life, which is an answer or a probe that did not find it blocked. */
  private aliveAt = -Infinity;
  private usedAt = 0;
  private probing: RunningProbe | undefined;
  /** How many probes in a row have had no answer from the machine. */
  private silentProbes = 0;
  /**
   * The connection and the end time of the first attempt that has ended without an answer since the last sign of life.
   */
  private silence: { readonly peer: Peer; readonly since: number } | undefined;
  /** The address at which a probe went unanswered. While this is set, the instance is out of rotation. */
  private blockedPeer: Peer | undefined;
  private blockedSince = 0;

  constructor(
    private readonly service: WatchedService,
    public instance: ServiceInstance,
    private readonly tools: WatchTools,
  ) {}

  get hasAttempts(): boolean {
    return this.attempts.size > 0;
  }

  /**
   * Whether the watch can be dropped. It is needed while a request to the instance is in flight. It is also needed
   * while a probe is running or due, but only until the instance has gone unused for `MAX_UNUSED_MS`.
   */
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
    this.answeredAt = this.tools.runMs;
    this.aliveAt = this.answeredAt;
    this.stopProbing();
  }

  /**
   * Notes that an attempt has ended without an answer, as a cancelled call or an event does. Such attempts may never
   * wait long enough to start a probe, so a probe follows unless the instance answers another attempt soon.
   */
  unanswered(peer: Peer | undefined): void {
    if (peer?.remoteAddress) this.silence ??= { peer, since: this.tools.runMs };
  }

  /**
   * Reports to the registry that no connection could be made. `isPortClosed` is true if the instance's machine refused
   * the connection.
   */
  refused(isPortClosed: boolean): void {
    this.tools.report(this.instance, REPORT_EVERY_MS, isPortClosed ? 'port-closed' : this.finding());
  }

  /**
   * Evaluates the running probe and the waiting attempts, and starts a probe if one is due. A timer calls it regularly.
   */
  step(): void {
    if (this.probing) this.evaluateProbe(this.probing);
    const now = this.tools.runMs;
    const { overdueMs } = this.service.times;
    const passedOver = new Set<number>();
    for (const [attempt, progress] of this.attempts) {
      const waitedMs = now - progress.startedAt;
      if (waitedMs < PROBE_AFTER_MS) break;
      if (!this.probing && attempt.peer && this.needsProbe(attempt, progress)) this.startProbe(attempt.peer);
      if (attempt.isConnecting) this.followHandshake(attempt, progress);
      if (!attempt.expectsAnswer || waitedMs < overdueMs) continue;
      attempt.onOverdue();
      // The instance is reported even if the probe succeeds, since a proxy in front of a frozen process would answer
      // the probe. The registry makes a check of its own, which finds that case.
      if (now - this.answeredAt >= overdueMs) this.reportAfter(waitedMs);
      // Calls that began with no answer from the service between them count as one, since a single burst of slow calls
      // does not show that the instance hangs.
      if (this.answeredAt <= progress.startedAt) {
        passedOver.add(progress.answersBefore);
        if (passedOver.size >= PASSED_OVER_CALLS)
          this.suspect(progress, 'it answers nothing while other instances do');
      }
    }
    if (!this.probing && this.blockedPeer) this.startProbe(this.blockedPeer);
    const { silence } = this;
    if (!this.probing && silence && now - silence.since >= SILENCE_MS && now - this.aliveAt >= PROBE_EVERY_MS)
      this.startProbe(silence.peer);
  }

  /** Ends the probe, and lets the instance back into rotation if the probe had taken it out. */
  stopProbing(): void {
    this.probing?.probe.close();
    this.probing = undefined;
    this.silence = undefined;
    this.silentProbes = 0;
    if (this.blockedPeer) this.tools.balancer.markBlocked?.(this.service.name, this.instance, undefined);
    this.blockedPeer = undefined;
  }

  /**
   * Times an attempt's handshake, and marks the instance as unresponsive if the handshake takes too long. Node looks up
   * a host name on its thread pool, where it may queue behind the app's own work. That wait is not the instance's
   * fault, so it is not counted.
   */
  private followHandshake(attempt: Watched, progress: Progress): void {
    if (progress.handshakeAt === undefined) {
      progress.handshakeAt = isIP(attempt.instance.host) ? progress.startedAt : Infinity;
      if (progress.handshakeAt === Infinity)
        this.tools.afterLookups(() => {
          progress.handshakeAt = this.tools.runMs - PROBE_AFTER_MS;
        });
    }
    const waitedMs = this.tools.runMs - progress.handshakeAt;
    if (waitedMs >= MIN_OVERDUE_MS && this.aliveAt <= progress.startedAt)
      this.suspect(progress, 'it does not complete a handshake');
    attempt.onHandshakePending(waitedMs);
  }

  private finding(): Finding | undefined {
    return this.blockedPeer && this.tools.runMs - this.blockedSince >= UNRESPONSIVE_AFTER_MS
      ? 'unresponsive'
      : undefined;
  }

  private isSuspected(): boolean {
    return this.blockedPeer !== undefined || this.probing !== undefined || this.silence !== undefined;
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

  private evaluateProbe(probing: RunningProbe): void {
    const { probe, peer, startedAt } = probing;
    const now = this.tools.runMs;
    if (probe.stage !== probing.stage) {
      probing.stage = probe.stage;
      probing.stageAt = now;
    }
    const { stage, stageAt } = probing;
    if (stage === 'closed' || stage === 'failed') {
      this.aliveAt = now;
      return this.stopProbing();
    }
    if (stage === 'resolving' || (stage !== 'lost' && now - stageAt < ROUND_TRIP_MS)) return;
    if (!this.blockedPeer) this.blockedSince = startedAt;
    this.block(
      peer,
      stage === 'connected' ? 'its process does not react' : 'it does not complete a handshake',
    );
    this.reportAfter(now - startedAt);
    if (stage === 'connecting') probe.checkMachine();
    if (stage === 'connected' || (stage === 'connecting' && now - stageAt < SILENT_AFTER_MS)) return;
    probe.close();
    this.probing = undefined;
    this.silentProbes = probe.isMachineReachable ? 0 : this.silentProbes + 1;
    if (stage === 'connecting' && probe.isMachineReachable) return;
    const isGone = stage === 'lost' || this.silentProbes >= GONE_AFTER_PROBES;
    for (const [attempt, progress] of this.attempts) {
      // An attempt that has a peer before it is connected may know only the host's name, and not its address.
      const isOnMachine =
        attempt.peer && (attempt.isConnecting || attempt.peer.remoteAddress === peer.remoteAddress);
      if (isOnMachine && progress.startedAt <= now - ROUND_TRIP_MS) attempt.onMachineSilent(isGone);
    }
  }

  /**
   * Takes the instance out of rotation. This is repeated at each step, because the load balancer forgets that the
   * instance is blocked if the instance leaves the registry's list for a moment.
   */
  private block(peer: Peer, cause: string): void {
    const { balancer } = this.tools;
    if (balancer.markBlocked) balancer.markBlocked(this.service.name, this.instance, cause);
    else if (!this.blockedPeer) balancer.markUnresponsive?.(this.service.name, this.instance, cause);
    this.blockedPeer = peer;
  }

  private suspect(progress: Progress, cause: string): void {
    if (progress.hasMarkedUnresponsive || this.blockedPeer) return;
    progress.hasMarkedUnresponsive = true;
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
