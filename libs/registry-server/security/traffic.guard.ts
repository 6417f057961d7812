import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import type { RequestContext } from '../http/request-context.js';
import { acceptsGzip } from '../http/negotiation.js';
import { HttpError } from '../http/reply.js';
import { contextOf } from '../http/route.guard.js';
import { RegistryCore } from '../registry/registry-core.js';
import { Metrics } from '../telemetry/metrics.js';
import { IdentityCounts } from './identity-counts.js';
import { AdmissionQueue, RateLimiter } from './rate-limiter.js';
import { GzipSettings, TrafficSettings } from './traffic-settings.js';

const FULL_FETCHES_PER_TURN = 4;
const MAX_WAITING_FULL_FETCHES = 10_000;
const FETCHES = new Set(['apps', 'apps/delta', 'apps/:app']);
/** Time enough to read all that arrived while the process stood still, even on a machine that is starved. */
const BACKLOG_MS = 30_000;
const NAME = 'discoveryidentity-name';
const VERSION = 'discoveryidentity-version';

/** Eureka's servlet filters, and the rule that heartbeats go before full fetches. */
@Injectable()
export class TrafficLimits {
  readonly limiter: RateLimiter;
  readonly identities: IdentityCounts = new IdentityCounts();
  private readonly fullFetches = new AdmissionQueue(FULL_FETCHES_PER_TURN, MAX_WAITING_FULL_FETCHES);

  constructor(
    private readonly settings: TrafficSettings,
    private readonly gzip: GzipSettings,
    private readonly core: RegistryCore,
    metrics: Metrics,
  ) {
    this.limiter = new RateLimiter(settings, core.clock);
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

  /** Throws or rejects to refuse. It waits only where it must: a promise for each heartbeat shows in the benchmark. */
  check(context: RequestContext): Promise<void> | undefined {
    const { route, request } = context;
    if (this.settings.logIdentityHeaders)
      this.identities.count(claim(context, NAME), claim(context, VERSION));
    if (route?.method !== 'GET')
      return this.core.running.sincePauseMs > BACKLOG_MS ? undefined : stillWanted(context);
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

  async canActivate(execution: ExecutionContext): Promise<boolean> {
    await this.limits.check(contextOf(execution)!);
    return true;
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
 * A write that waited out a pause of this process is dropped if its sender has hung up: the sender has gone to
 * another node, and the old write would undo what it has said since.
 */
async function stillWanted({ request }: RequestContext): Promise<void> {
  // The end of the connection lies behind the request, and Node reads it in the next turn of the event loop.
  await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  if (request.socket.writable === false) throw new HttpError(408);
}
