import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { NOT_POLLING_HEADER, WATCH_OFFER_HEADER, WATCH_VERSION } from '#protocol';
import { mayRouteCalls, PollTracker } from '../cluster/shared/poll-tracker.js';
import type { RequestContext } from '../http/request-context.js';
import { RegistryViews } from '../regions/registry-views.js';
import type { Source } from '../registry/change-log.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryCore } from '../registry/registry-core.js';
import { Metrics, samplesBy } from '../telemetry/metrics.js';
import { CrashDetector } from './crash-detector.js';
import { Frame } from './frame.js';
import { type OnClose, WatchHub } from './watch-hub.js';
import { WatchSettings } from './watch-settings.js';
import type { Sink, Subscription } from './watcher.js';

const STEP_MS = 250;
const RENEW = new Frame({ type: 'renew' });

/**
 * Runs this node's event streams. It tells crash detection when an instance's stream opens and closes, drives
 * both from one timer, declares their metrics, and ends all streams at shutdown.
 */
@Injectable()
export class Streams implements OnModuleDestroy {
  readonly hub: WatchHub;
  isOpen: boolean = true;
  private readonly crashes: CrashDetector;

  constructor(core: RegistryCore, settings: WatchSettings, readiness: Readiness, metrics: Metrics) {
    this.hub = new WatchHub(core, settings);
    this.crashes = new CrashDetector(core, settings, readiness);
    const { hub, crashes } = this;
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
      () => crashes.suspicions + crashes.checks.failures,
    );
    metrics.counter(
      'muster_failure_reports_total',
      'Reports that an instance does not answer, by result.',
      () => samplesBy('result', core.reports.counts),
    );
    if (settings.crashDetection) core.holders.cutOffs.subscribe(() => hub.askToRenewEverywhere());
    // The event fires inside a write to the registry, and a step may write too, so the step waits for a
    // microtask.
    crashes.checks.stepDue.subscribe(() => queueMicrotask(() => crashes.step()));
  }

  open(sink: Sink, subscription: Subscription, source: Source): void {
    const { instance, renewsEverywhere } = subscription;
    const watcher = this.hub.open(sink, subscription, (byNode) => onClose?.(byNode));
    const onClose: OnClose | undefined =
      instance &&
      this.crashes.connect(instance, () => this.hub.notify(watcher, RENEW), source, renewsEverywhere);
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
    this.isOpen = false;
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
   * Call this for each request for a list. It offers the stream, and records a poll unless the request comes
   * from a peer, a monitoring tool or a client that will use the stream.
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
