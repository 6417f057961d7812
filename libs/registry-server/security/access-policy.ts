import type { Server } from 'node:net';
import { Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Configuration } from '#config';
import { listenerOf } from '#eureka-client';
import { Clock, TokenBucket } from '#common';
import { printable } from '#protocol';
import type { RequestContext } from '../http/request-context.js';
import { HttpError } from '../http/reply.js';
import { Deployment } from '../settings/settings.module.js';
import { Metrics, samplesBy } from '../telemetry/metrics.js';
import { Credentials, type Principal } from './credentials.js';
import { isProtected, uncheckedLoginWarnings } from './unchecked-login.js';

const CHALLENGE = { 'www-authenticate': 'Basic realm="Muster", charset="UTF-8"' };
const LOOPBACK = /^(127\.|::1$|::ffff:127\.)/;
const LOG_EVERY_MS = 10_000;

/**
 * Refuses every request whose sender lacks the role that its route requires. If no user or token is configured, only
 * the routes of the Config Server require one.
 */
@Injectable()
export class AccessPolicy implements OnApplicationBootstrap {
  private readonly refused = { unauthenticated: 0, forbidden: 0 };
  private readonly logger = new Logger('RegistryServer');
  private readonly credentials: Credentials;
  private readonly reports: TokenBucket;

  constructor(
    private readonly configuration: Configuration,
    clock: Clock,
    private readonly host: HttpAdapterHost,
    private readonly deployment: Deployment,
    metrics: Metrics,
  ) {
    this.credentials = new Credentials(configuration);
    this.reports = new TokenBucket(1, LOG_EVERY_MS, clock);
    metrics.counter('muster_refused_requests_total', 'Requests that login turned away.', () =>
      samplesBy('reason', this.refused),
    );
  }

  get hasLogin(): boolean {
    return this.credentials.required;
  }

  onApplicationBootstrap(): void {
    const { standalone } = this.deployment;
    if (!standalone && this.configuration.isSet('server.ssl')) {
      this.logger.warn(
        "server.ssl has no effect in an embedded registry: pass httpsOptions to the app's NestFactory.",
      );
    }
    for (const warning of uncheckedLoginWarnings(this.configuration, standalone)) this.logger.warn(warning);
    if (!isProtected(this.configuration, standalone)) this.host.listen$.subscribe(() => this.warnIfPublic());
    if (!standalone && Number(this.configuration.get('management.server.port') || -1) >= 0) {
      this.logger.warn(
        "An embedded registry does not serve management.server.port: its health and metrics are on the app's own port.",
      );
    }
  }

  /**
   * Stores the sender's rights in `context`. Throws 401 if the credentials are wrong, or are missing and needed, and
   * 403 if the sender lacks the route's role. Does nothing if the route needs no role.
   */
  check(context: RequestContext): void {
    const { route, headers } = context;
    const { required } = this.credentials;
    if (required ? route?.access === 'open' : route?.access !== 'config') return;
    // A registry with no login ignores the credentials that a client sends.
    const authorization = required ? headers.authorization : undefined;
    const principal = authorization
      ? this.credentials.authenticate(authorization)
      : this.anonymousFor(context);
    if (!principal) {
      this.refused.unauthenticated++;
      // A request with no credentials is not logged, since browsers and some clients send theirs only after a 401.
      if (authorization) this.report(context, 'the credentials are wrong');
      throw new HttpError(401, '', CHALLENGE);
    }
    context.rights = principal;
    if (!route || principal.permits(route.access, context.app || undefined)) return;
    const role = route.access === 'withdraw' ? 'register or operate' : route.access;
    this.noteForbidden(context, `it needs the role ${role}${context.app && ` for ${context.app}`}`);
    throw new HttpError(403);
  }

  /** Counts and logs a request that its login does not permit. */
  noteForbidden(context: RequestContext, reason: string): void {
    this.refused.forbidden++;
    this.report(context, reason);
  }

  /**
   * Returns the rights of a request with no credentials. It returns `undefined` if the sender has to log in, which is
   * so for the dashboard and for any route that needs more than `muster.security.anonymous-roles`.
   */
  private anonymousFor({ route, app }: RequestContext): Principal | undefined {
    const { anonymous } = this.credentials;
    if (route?.path.startsWith('muster/dashboard')) return undefined;
    return anonymous.permits(route?.access ?? 'read', app || undefined) ? anonymous : undefined;
  }

  private report({ request, route, actor }: RequestContext, reason: string): void {
    if (!this.reports.take()) return;
    this.logger.warn(
      printable(`Refused ${request.method} ${route?.path ?? 'on an unknown path'} from ${actor}: ${reason}.`),
    );
  }

  private warnIfPublic(): void {
    const address = listenerOf(this.host.httpAdapter.getHttpServer() as Server)?.address;
    if (address === undefined || LOOPBACK.test(address)) return;
    this.logger.warn(
      'The registry has no login and listens beyond this machine, so anybody who reaches it can change it. ' +
        'Set spring.security.user.name and spring.security.user.password.',
    );
  }
}
