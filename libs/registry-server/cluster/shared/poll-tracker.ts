import type { Clock } from '#common';
import type { PeerState } from './cluster.js';

/** Three of Eureka's default fetch intervals, and a little. */
export const POLLER_MEMORY_MS = 95_000;
/** Nodes exchange reports about once a second, so one that is older than this says nothing about now. */
export const REPORT_LIFE_MS = 6000;
/** The watchers of a peer that is further behind learn as late as pollers do. */
const MAX_LAG_MS = 250;

const TOOLS_AND_BROWSERS = 'curl|wget|httpie|xh|postmanruntime|insomnia|bruno-runtime|mozilla';
const MONITORS =
  'prometheus|vm_promscrape|vmagent|alloy|grafana|blackbox|kube-probe|elb-healthchecker|googlehc|envoy/hc|consul health|uptime-kuma|zabbix|check_http|datadog';
const ROUTES_NO_CALLS = new RegExp(`^(?:(?:${TOOLS_AND_BROWSERS})/|${MONITORS})`, 'i');

/**
 * Whether a reader of lists may send calls by them. Most Eureka clients give only their HTTP library's name, or none,
 * so every reader may, unless it is a known tool, browser or monitor.
 */
export function mayRouteCalls(userAgent: string = ''): boolean {
  return !ROUTES_NO_CALLS.test(userAgent);
}

/** What nodes tell each other. Ages, unlike times, mean the same under any clock. */
export interface PollReport {
  readonly polledAgoMs?: number;
  /** Since some node last had a peer whose pollers it could not know. */
  readonly blindAgoMs?: number;
  /** How far back the cluster's knowledge goes. */
  readonly knownForMs: number;
}

type Peers = readonly Pick<PeerState, 'kind' | 'reachable' | 'lagMs'>[];

/** Knows whether any reader, on any node, has polled lately. In doubt it says that some have. */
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

  /** Takes another node's report as it came off the wire. Anything else is ignored. */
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

  /** For an instance that has been listed so long: an earlier run of the registry may have shown it to pollers. */
  mayHavePollers(peers: Peers, listedForMs: number): boolean {
    const { polledAgoMs, blindAgoMs: unknownPollersAgoMs, knownForMs } = this.report(peers);
    const lacksReports = peers.length > 0 && this.clock.monotonicMs() - this.mergedAt >= REPORT_LIFE_MS;
    const isTooYoung = knownForMs < Math.min(listedForMs, POLLER_MEMORY_MS);
    const isLagging = peers.some(({ lagMs }) => lagMs > MAX_LAG_MS);
    return (polledAgoMs ?? unknownPollersAgoMs) !== undefined || lacksReports || isTooYoung || isLagging;
  }

  /** @deprecated Use `mayHavePollers`. */
  somePoll(peers: Peers, listedForMs: number): boolean {
    return this.mayHavePollers(peers, listedForMs);
  }
}

function reportsItsPollers({ kind, reachable }: Peers[number]): boolean {
  return reachable && (kind === 'muster' || kind === 'redis');
}

function isAge(value: unknown): value is number {
  return typeof value === 'number' && value >= 0;
}
