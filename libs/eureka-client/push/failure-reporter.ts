import { setTimeout as sleep } from 'node:timers/promises';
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

const ANSWER_TIMEOUT_MS = 1000;
const SPACING_MS = 100;
const MAX_NODES_ASKED = 3;
const MAX_WAITING = 1000;
/** After every node has turned a report down, as an earlier release does. */
const REST_MS = 60_000;

export interface ReportTargets {
  /** The node with this client's stream comes first. Empty when the registry is not Muster. */
  list(): Promise<readonly ServiceUrl[]>;
  /** This node gave no answer, and another then did. */
  unanswered(server: ServiceUrl, instead: ServiceUrl): void;
}

/** Tells the registry of instances that do not answer, in one request at a time. */
export class FailureReporter {
  private readonly waiting = new Map<string, FailureReport>();
  private isSending = false;
  private restsUntil = -Infinity;

  constructor(
    private readonly http: Exchange,
    private readonly targets: ReportTargets,
    private readonly clock: Clock,
  ) {}

  /** The registry checks the instance itself, so a report of a healthy one does no harm. */
  report(report: FailureReport): void {
    if (this.clock.monotonicMs() < this.restsUntil || this.waiting.size >= MAX_WAITING) return;
    this.waiting.set(keyOf(report.app, report.id), report);
    if (!this.isSending) void this.sendAll();
  }

  private async sendAll(): Promise<void> {
    this.isSending = true;
    while (this.waiting.size > 0) {
      const servers = await this.targets.list().catch(() => []);
      const batch = [...this.waiting].slice(0, MAX_REPORTED_INSTANCES);
      for (const [key] of batch) this.waiting.delete(key);
      await this.send(
        servers.slice(0, MAX_NODES_ASKED),
        batch.map(([, report]) => report),
      );
      await sleep(SPACING_MS, undefined, { ref: false });
    }
    this.isSending = false;
  }

  private async send(servers: readonly ServiceUrl[], names: FailureReport[]): Promise<void> {
    const body = encodeInstanceNames(names);
    const request = {
      method: 'POST',
      path: REPORTS_PATH,
      body,
      timeoutMs: ANSWER_TIMEOUT_MS,
      background: true,
    } as const;
    const silent: ServiceUrl[] = [];
    let rejections = 0;
    for (const server of servers) {
      const reply = await this.http.send(server, request).catch(() => void silent.push(server));
      if (reply) for (const other of silent.splice(0)) this.targets.unanswered(other, server);
      if (reply && reply.status >= 400 && reply.status < 500) rejections++;
      if (reply?.status === 200) return;
    }
    if (rejections > 0 && rejections === servers.length) this.restsUntil = this.clock.monotonicMs() + REST_MS;
  }
}
