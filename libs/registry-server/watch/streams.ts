import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { NOT_POLLING_HEADER, WATCH_OFFER_HEADER, WATCH_VERSION } from '#protocol';
import { mayRouteCalls, PollTracker } from '../cluster/shared/poll-tracker.js';
import type { RequestContext } from '../http/request-context.js';
import { RegistryViews } from '../regions/registry-views.js';
import type { Source } from '../registry/change-log.js';
import { FailureReports } from '../registry/failure-reports.js';
import { Readiness } from '../registry/readiness.js';
import { StreamHolders } from '../registry/stream-holders.js';
import { Metrics, samplesBy } from '../telemetry/metrics.js';
import { CrashDetector } from './crash-detector.js';
import { Frame } from './frame.js';
import { WatchHub } from './watch-hub.js';
import { WatchSettings } from './watch-settings.js';
import type { Sink, Subscription } from './watcher.js';

const STEP_MS = 250;
const RENEW = new Frame({ type: 'renew' });

/**
 * Runs this node's event streams. It tells `CrashDetector` when an instance's stream opens and closes, drives
 * the detector and `WatchHub` from one timer, declares their metrics, and ends all streams at shutdown.
 */
@Injectable()
export class Streams implements OnModuleDestroy {
  private isClosed = false;

  constructor(
    readonly hub: WatchHub,
    private readonly crashes: CrashDetector,
    private readonly readiness: Readiness,
    settings: WatchSettings,
    holders: StreamHolders,
    reports: FailureReports,
    metrics: Metrics,
  ) {
    metrics.gauge('muster_watchers', 'Open streams.', () => hub.counts.watchers);
    metrics.counter('muster_watch_requests_total', 'Requests for a stream, by what they got.', () => {
      const { snapshots: snapshot, resumes: resumed, rejections: refused } = hub.counts;
      return samplesBy('result', { snapshot, resumed, refused });
    });
    metrics.counter(
      'muster_watch_cut_offs_total',
      'Watchers cut off for being slow.',
      () => hub.counts.cutOffs,
    );
    metrics.counter(
      'muster_suspicions_total',
      'Instances listed as DOWN after their stream broke or went unanswered.',
      () => crashes.suspicions,
    );
    metrics.counter(
      'muster_failure_reports_total',
      'Reports that an instance does not answer, by result.',
      () => samplesBy('result', reports.counts),
    );
    // A node that has lost contact with this one can no longer have instances checked over this node's
    // streams. Each connected instance is therefore asked to send a heartbeat directly to every node.
    if (settings.crashDetection) holders.cutOffs.subscribe(() => hub.askToRenewEverywhere());
    // `stepDue` fires inside a write to the registry, and a step may write too, so the step waits for a
    // microtask.
    crashes.stepDue.subscribe(() => queueMicrotask(() => crashes.step()));
  }

  /** False until the node has loaded its registry, and again once a shutdown has ended the streams. */
  get isServing(): boolean {
    return this.readiness.open && !this.isClosed;
  }

  /** Whether there is room for another stream. If there is not, the request is counted as refused. */
  admits(): boolean {
    return this.hub.admits();
  }

  open(sink: Sink, subscription: Subscription, source: Source): void {
    const { instance, renewsEverywhere } = subscription;
    const watcher = this.hub.open(sink, subscription);
    if (!instance) return;
    const askToRenew = (): void => this.hub.notify(watcher, RENEW);
    const disconnect = this.crashes.connect(instance, askToRenew, source, renewsEverywhere);
    watcher.closed.subscribe(disconnect);
  }

  @Interval('muster:streams', STEP_MS)
  step(): void {
    this.hub.tick();
    this.crashes.step();
  }

  /**
   * Ends all streams at the start of a shutdown, before the port closes, so that clients move to another node
   * while this one finishes its remaining requests.
   */
  onModuleDestroy(): void {
    this.isClosed = true;
    this.hub.close();
  }
}

/**
 * Tells Muster clients that this node offers an event stream, through a header on its answers to list
 * requests and registrations. It also records when a client polls instead, because a stopping instance must
 * wait longer for such clients to notice that it has gone.
 */
@Injectable()
export class StreamOffer {
  constructor(
    private readonly views: RegistryViews,
    private readonly pollTracker: PollTracker,
  ) {}

  /**
   * Sets the header that offers the stream, and returns whether it did. The stream carries only this region's
   * instances, so it is not offered when the default list also includes those of remote regions.
   */
  advertise({ response }: RequestContext): boolean {
    const isOffered = !this.views.fallsBack;
    if (isOffered) response.setHeader(WATCH_OFFER_HEADER, WATCH_VERSION);
    return isOffered;
  }

  /**
   * Call this for each request for a list. Unless the request is a peer's replication, this offers the event
   * stream through `advertise`. It also records that a client polls, unless the request comes from a peer, a
   * browser, a known command-line or monitoring tool, or a client that will use the stream.
   */
  noteFetch(context: RequestContext): void {
    const { route, headers, replication } = context;
    if (replication) return;
    const isOffered = this.advertise(context);
    const isPeersCopy = route?.path === 'apps' && headers['discoveryidentity-name'] === 'DefaultServer';
    const willStream = isOffered && headers[NOT_POLLING_HEADER] !== undefined;
    if (!isPeersCopy && !willStream && mayRouteCalls(headers['user-agent'])) this.pollTracker.notePoll();
  }
}
