import type { Clock } from '#common';
import {
  encodeInstanceNames,
  type FailureReport,
  keyOf,
  MAX_REPORTED_INSTANCES,
  REPORTS_PATH,
} from '#protocol';
import type { Exchange } from '../transport/exchange.js';
import type { ServiceUrl } from '../transport/service-url.js';
import type { ReportTargets } from './report-targets.js';

const ANSWER_TIMEOUT_MS = 1000;
/** The pause after each batch of reports. Reports that arrive during the pause go out together in the next batch. */
const SPACING_MS = 100;
const MAX_NODES_ASKED = 3;
const MAX_QUEUED = 1000;
/**
 * Reports are dropped for this long after every node that was asked has rejected one with a 4xx status. Earlier
 * releases of the registry reject all reports, because they lack the route.
 */
const PAUSE_AFTER_REJECTION_MS = 60_000;

/**
 * Tells the registry about instances that this client has called and that did not answer. It sends one request at a
 * time.
 */
export class FailureReporter {
  /** The reports that are waiting to be sent, by application and instance id. */
  private readonly queue = new Map<string, FailureReport>();
  private isSending = false;
  private pausedUntil = -Infinity;

  constructor(
    private readonly http: Exchange,
    private readonly targets: ReportTargets,
    private readonly clock: Clock,
  ) {}

  /**
   * Queues a report, or drops it if the queue is full or the registry has rejected reports within the last minute.
   * The registry checks a reported instance itself, so reporting a healthy instance does no harm.
   */
  report(report: FailureReport): void {
    if (this.clock.monotonicMs() < this.pausedUntil || this.queue.size >= MAX_QUEUED) return;
    this.queue.set(keyOf(report.app, report.id), report);
    if (!this.isSending) void this.sendAll();
  }

  private async sendAll(): Promise<void> {
    this.isSending = true;
    while (this.queue.size > 0) {
      const servers = await this.targets.list().catch(() => []);
      const batch = [...this.queue].slice(0, MAX_REPORTED_INSTANCES);
      for (const [key] of batch) this.queue.delete(key);
      await this.send(
        servers.slice(0, MAX_NODES_ASKED),
        batch.map(([, report]) => report),
      );
      await this.clock.sleep(SPACING_MS, { ref: false });
    }
    this.isSending = false;
  }

  /** Tries the nodes in turn until one accepts the reports. If none does, the reports are dropped. */
  private async send(servers: readonly ServiceUrl[], reports: FailureReport[]): Promise<void> {
    const request = {
      method: 'POST',
      path: REPORTS_PATH,
      body: encodeInstanceNames(reports),
      timeoutMs: ANSWER_TIMEOUT_MS,
      background: true,
    } as const;
    let silentNodes: ServiceUrl[] = [];
    let rejections = 0;
    for (const server of servers) {
      const reply = await this.http.send(server, request).catch(() => undefined);
      if (!reply) {
        silentNodes.push(server);
        continue;
      }
      for (const silent of silentNodes) this.targets.noteUnanswered(silent, server);
      silentNodes = [];
      if (reply.status === 200) return;
      if (reply.status >= 400 && reply.status < 500) rejections++;
    }
    if (rejections > 0 && rejections === servers.length)
      this.pausedUntil = this.clock.monotonicMs() + PAUSE_AFTER_REJECTION_MS;
  }
}
