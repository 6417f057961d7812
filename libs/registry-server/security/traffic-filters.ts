import { Injectable } from '@nestjs/common';
import { Clock } from '#discovery-client/time/clock';
import type { Call } from '../http/call.js';
import { acceptsGzip } from '../http/negotiation.js';
import { type Reply, STREAMING, textReply } from '../http/reply.js';
import { RequestFilters, type Verdict } from '../http/request-filters.js';
import { Metrics } from '../telemetry/metrics.js';
import { IdentityCounts } from './identity-counts.js';
import { RateLimiter } from './rate-limiter.js';
import { GzipSettings, TrafficSettings } from './traffic-settings.js';
import { Turnstile } from './turnstile.js';

const FULL_FETCHES_PER_TURN = 4;
const MAX_WAITING_FULL_FETCHES = 10_000;
const FETCHES = new Set(['apps', 'apps/delta', 'apps/:app']);
const BUSY: Reply = { status: 503, headers: { 'retry-after': '1' } };

/** Eureka's servlet filters, and the rule that heartbeats go before full fetches. */
@Injectable()
export class TrafficFilters {
  readonly limiter: RateLimiter;
  readonly identities: IdentityCounts = new IdentityCounts();
  private readonly fullFetches = new Turnstile(FULL_FETCHES_PER_TURN, MAX_WAITING_FULL_FETCHES);

  constructor(
    filters: RequestFilters,
    settings: TrafficSettings,
    gzip: GzipSettings,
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
      filters.add('observe', (call) => void this.identities.count(claim(call, NAME), claim(call, VERSION)));
    }
    if (gzip.enforceGzip) filters.add('limit', enforceGzip);
    filters.add('limit', (call) => this.limit(call));
  }

  private limit(call: Call): Verdict {
    const { route } = call;
    if (route?.method !== 'GET' || !FETCHES.has(route.path)) return undefined;
    const full = route.path === 'apps';
    const turn = this.limiter.admits(claim(call, NAME), full) && (!full || this.fullFetches.enter());
    if (typeof turn === 'boolean') return turn ? undefined : BUSY;
    // A caller that gave up while it waited needs no answer.
    return turn.then(() => (call.request.socket.destroyed ? STREAMING : undefined));
  }
}

const NAME = 'discoveryidentity-name';
const VERSION = 'discoveryidentity-version';

function claim({ headers }: Call, header: string): string {
  return String(headers[header] ?? 'unknown');
}

function enforceGzip({ route, segments, headers }: Call): Reply | undefined {
  if (route?.method !== 'GET' || segments[0] !== 'apps') return undefined;
  headers['accept-encoding'] ??= 'gzip';
  return acceptsGzip(headers) ? undefined : textReply(406, 'Accept-Encoding must allow gzip');
}
