import type { Clock } from '#common';
import type { PeerState } from './cluster.js';

/** How long a poll is remembered: three times Eureka's default fetch interval of 30 seconds, plus a margin. */
export const POLLER_MEMORY_MS = 95_000;
/** Nodes exchange reports about once a second, so a report that is older than this no longer describes the present. */
export const REPORT_LIFE_MS = 6000;
/**
 * If replication to a peer lags by more than this, the clients that watch that peer also learn of changes late, and
 * are treated like clients that poll.
 */
const MAX_LAG_MS = 250;

const TOOLS_AND_BROWSERS = 'curl|wget|httpie|xh|postmanruntime|insomnia|bruno-runtime|mozilla';
const MONITORS =
  'prometheus|vm_promscrape|vmagent|alloy|grafana|blackbox|kube-probe|elb-healthchecker|googlehc|envoy/hc|consul health|uptime-kuma|zabbix|check_http|datadog';
const ROUTES_NO_CALLS = new RegExp(`^(?:(?:${TOOLS_AND_BROWSERS})/|${MONITORS})`, 'i');

/**
 * Returns true if a client that fetches lists of instances with this `User-Agent` may use them to route calls. Most
 * Eureka clients send only the name of their HTTP library, or nothing, so every client counts except known
 * command-line tools, browsers and monitors.
 */
export function mayRouteCalls(userAgent: string = ''): boolean {
  return !ROUTES_NO_CALLS.test(userAgent);
}

/**
 * What one node tells another about clients that poll. The keys are part of the peer protocol, so they cannot be
 * renamed. The values are ages and not times, so that they mean the same on nodes whose clocks differ.
 */
export interface PollReport {
  /** The time since a client last polled any node. It is absent if none has polled within `POLLER_MEMORY_MS`. */
  readonly polledAgoMs?: number;
  /**
   * The time since some node last had a peer that does not report its polling clients, such as a Java Eureka node or
   * an unreachable node. It is absent if no node has had such a peer recently.
   */
  readonly blindAgoMs?: number;
  /** The length of time for which the cluster has been keeping track of polls. */
  readonly knownForMs: number;
}

type Peers = readonly Pick<PeerState, 'kind' | 'reachable' | 'lagMs'>[];

/**
 * Tracks whether any client has recently polled any node of the cluster for lists of instances. Such clients learn of
 * a removal late, so an instance that shuts down must keep serving for longer. When in doubt, the tracker answers that
 * some client polls.
 */
export class PollTracker {
  private polledAt = -Infinity;
  private unknownPollersAt = -Infinity;
  private mergedAt = -Infinity;
  private knownSince: number;

  constructor(private readonly clock: Clock) {
    this.knownSince = clock.monotonicMs();
  }

  notePoll(): void {
    this.polledAt = this.clock.monotonicMs();
  }

  /** Records that this node cannot currently learn whether clients poll the other nodes. */
  noteUnknownPollers(): void {
    this.unknownPollersAt = this.clock.monotonicMs();
  }

  report(peers: Peers): PollReport {
    const now = this.clock.monotonicMs();
    const age = (at: number, lifeMs: number): number | undefined =>
      now - at < lifeMs ? Math.ceil(now - at) : undefined;
    return {
      polledAgoMs: age(this.polledAt, POLLER_MEMORY_MS),
      blindAgoMs: peers.every(reportsItsPollers) ? age(this.unknownPollersAt, REPORT_LIFE_MS) : 0,
      knownForMs: Math.floor(Math.min(now - this.knownSince, POLLER_MEMORY_MS)),
    };
  }

  /**
   * Merges another node's `PollReport`, which has been parsed from JSON but not validated. A malformed report is
   * ignored.
   */
  merge(report: unknown): void {
    const {
      polledAgoMs,
      blindAgoMs: unknownPollersAgoMs,
      knownForMs,
    } = (report ?? {}) as Record<string, unknown>;
    if (!isAge(knownForMs)) return;
    const now = this.clock.monotonicMs();
    this.mergedAt = now;
    if (isAge(polledAgoMs)) this.polledAt = Math.max(this.polledAt, now - polledAgoMs);
    if (isAge(unknownPollersAgoMs))
      this.unknownPollersAt = Math.max(this.unknownPollersAt, now - unknownPollersAgoMs);
    this.knownSince = Math.min(this.knownSince, now - knownForMs);
  }

  /**
   * Returns true if a polling client may know an instance that has been registered for `listedForMs`. That includes
   * the case in which the instance is older than the cluster's knowledge of polls, because a client may have fetched
   * it before the registry restarted.
   */
  mayHavePollers(peers: Peers, listedForMs: number): boolean {
    const { polledAgoMs, blindAgoMs: unknownPollersAgoMs, knownForMs } = this.report(peers);
    const lacksReports = peers.length > 0 && this.clock.monotonicMs() - this.mergedAt >= REPORT_LIFE_MS;
    const isTooYoung = knownForMs < Math.min(listedForMs, POLLER_MEMORY_MS);
    const isLagging = peers.some(({ lagMs }) => lagMs > MAX_LAG_MS);
    return (polledAgoMs ?? unknownPollersAgoMs) !== undefined || lacksReports || isTooYoung || isLagging;
  }
}

function reportsItsPollers({ kind, reachable }: Peers[number]): boolean {
  return reachable && (kind === 'muster' || kind === 'redis');
}

function isAge(value: unknown): value is number {
  return typeof value === 'number' && value >= 0;
}
