import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { contextOf, type RequestContext } from '../http/request-context.js';
import { acceptsGzip } from '../http/negotiation.js';
import { HttpError } from '../http/reply.js';
import { RunningClock } from '../registry/running-clock.js';
import { Metrics } from '../telemetry/metrics.js';
import { IdentityCounts } from './identity-counts.js';
import { AdmissionQueue, RateLimiter } from './rate-limiter.js';
import { GzipSettings, TrafficSettings } from './traffic-settings.js';

const FULL_FETCHES_PER_TURN = 4;
const MAX_WAITING_FULL_FETCHES = 10_000;
const FETCHES = new Set(['apps', 'apps/delta', 'apps/:app']);
/**
 * For this long after the process has been paused, as by SIGSTOP, it may still be reading requests that arrived
 * during the pause. The time is generous, so that it also holds on an overloaded machine.
 */
const BACKLOG_MS = 30_000;
const NAME = 'discoveryidentity-name';
const VERSION = 'discoveryidentity-version';

/**
 * Does what Eureka's servlet filters do, where the settings ask for it: it limits the rate of fetches, enforces gzip
 * and counts requests by client. It also lets only a few fetches of the whole registry through in each turn of the
 * event loop, so that a crowd of them cannot delay heartbeats.
 */
@Injectable()
export class TrafficLimits {
  readonly limiter: RateLimiter;
  readonly identities: IdentityCounts = new IdentityCounts();
  private readonly fullFetches = new AdmissionQueue(FULL_FETCHES_PER_TURN, MAX_WAITING_FULL_FETCHES);

  constructor(
    private readonly settings: TrafficSettings,
    private readonly gzip: GzipSettings,
    private readonly running: RunningClock,
    clock: Clock,
    metrics: Metrics,
  ) {
    this.limiter = new RateLimiter(settings, clock);
    metrics.counter(
      'muster_rate_limited_total',
      'Fetches beyond a rate limit, refused or not.',
      () => this.limiter.excess,
    );
    if (settings.logIdentityHeaders) {
      metrics.counter(
        'muster_client_requests_total',
        'Requests by the identity that their sender claims.',
        () =>
          this.identities.list().map(({ name, version, requests }) => [{ client: name, version }, requests]),
      );
    }
  }

  /**
   * Refuses a request by throwing or rejecting. It returns a promise only if the request has to wait, because a
   * promise for each heartbeat would show in the benchmark.
   */
  check(context: RequestContext): Promise<void> | undefined {
    const { route, request } = context;
    if (this.settings.logIdentityHeaders)
      this.identities.count(claim(context, NAME), claim(context, VERSION));
    if (route?.method !== 'GET')
      return this.running.sincePauseMs > BACKLOG_MS ? undefined : refuseIfAbandoned(context);
    if (this.gzip.enforceGzip && route.segments[0] === 'apps') enforceGzip(context);
    if (!FETCHES.has(route.path)) return undefined;
    const full = route.path === 'apps';
    const turn = this.limiter.admits(claim(context, NAME), full) && (!full || this.fullFetches.enter());
    if (!turn) throw new HttpError(503, '', { 'retry-after': '1' });
    if (turn === true) return undefined;
    // A caller that gave up while it waited needs no list.
    return turn.then(() => (request.socket.destroyed ? Promise.reject(new HttpError(408)) : undefined));
  }
}

@Injectable()
export class TrafficGuard implements CanActivate {
  constructor(private readonly limits: TrafficLimits) {}

  canActivate(execution: ExecutionContext): boolean | Promise<boolean> {
    return this.limits.check(contextOf(execution)!)?.then(() => true) ?? true;
  }
}

function claim({ headers }: RequestContext, header: string): string {
  return String(headers[header] ?? 'unknown');
}

function enforceGzip({ headers }: RequestContext): void {
  headers['accept-encoding'] ??= 'gzip';
  if (!acceptsGzip(headers)) throw new HttpError(406, 'Accept-Encoding must allow gzip');
}

/**
 * Refuses a write whose sender has hung up. It is called shortly after this process was paused, as by SIGSTOP: such a
 * sender has gone to another node, and the old write would undo what the sender has written there since.
 */
async function refuseIfAbandoned({ request }: RequestContext): Promise<void> {
  // If the sender has hung up, Node finds that out only in the turn of the event loop after it read the request.
  await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  if (request.socket.writable === false) throw new HttpError(408);
}
