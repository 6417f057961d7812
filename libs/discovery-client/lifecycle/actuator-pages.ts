import { posix } from 'node:path';
import { Inject, Injectable, type OnModuleInit, VersioningType } from '@nestjs/common';
import { type AbstractHttpAdapter, ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import type { InstanceStatus } from '#protocol';
import { authority } from '#common';
import { ActuatorSettings, ClientParts } from '#eureka-client';
import { type ExpressApp, hasExpressGetRoute } from '../internals/express.js';
import { answerBeforeNotFound } from '../internals/nest.js';

interface FastifyApp {
  hasRoute(route: { method: string; url: string }): boolean;
}

/**
 * Serves the health check and the status page whose URLs the instance registers, by default `/actuator/health` and
 * `/actuator/info`. If the app has a route of its own at such a path, that route answers instead.
 */
@Injectable()
export class ActuatorPages implements OnModuleInit {
  private isStopping = false;
  /** True until the pages are installed, unless they are switched off. A hybrid app may run `onModuleInit` twice. */
  private needsInstalling: boolean;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(ApplicationConfig) private readonly application: ApplicationConfig,
  ) {
    this.needsInstalling =
      parts.configuration.bind(ActuatorSettings).enabled && parts.registrar !== undefined;
  }

  /**
   * Installs the pages in front of Nest's 404 handler. They are not ordinary routes, because on Express a route could
   * hide one of the app's own, and on Fastify a second route at the same path stops the app from starting.
   */
  onModuleInit(): void {
    const adapter = this.http.httpAdapter;
    if (!adapter || !this.needsInstalling) return;
    this.needsInstalling = false;
    const answer = (request: unknown, response: unknown): boolean => this.answer(adapter, request, response);
    answerBeforeNotFound(this.http, answer, this.parts.log);
  }

  /** Makes the health check answer OUT_OF_SERVICE from now on. */
  markStopping(): void {
    this.isStopping = true;
  }

  /**
   * Returns the path at which the app has a GET route for `path`, trying it with and without the global prefix and the
   * default version. Returns `path` unchanged if the app has no such route.
   */
  locate(path: string): string {
    const [route = '', query = ''] = path.split(/(\?.*)/);
    const versioning = this.application.getVersioning();
    const versions =
      versioning?.type === VersioningType.URI
        ? [versioning.defaultVersion ?? []]
            .flat()
            .filter((version) => typeof version === 'string')
            .map((version) => `${versioning.prefix === false ? '' : (versioning.prefix ?? 'v')}${version}`)
        : [];
    const places = ['', this.application.getGlobalPrefix()].flatMap((prefix) =>
      ['', ...versions].map((version) => posix.join('/', prefix, version, route).replace(/(.)\/$/, '$1')),
    );
    const found = places.find((place) => this.hasRoute(place));
    return found ? found + query : path;
  }

  private hasRoute(url: string): boolean {
    const adapter = this.http.httpAdapter;
    const platform = adapter?.getType();
    if (platform === 'fastify') return adapter.getInstance<FastifyApp>().hasRoute({ method: 'GET', url });
    return (
      platform === 'express' && hasExpressGetRoute(adapter.getInstance<ExpressApp>(), url, this.parts.log)
    );
  }

  /** Answers the request if it asks for one of the two pages, and returns whether it did. */
  private answer(adapter: AbstractHttpAdapter, request: unknown, response: unknown): boolean {
    if (!['GET', 'HEAD'].includes(adapter.getRequestMethod(request))) return false;
    const [path] = String(adapter.getRequestUrl(request)).split('?');
    const { healthCheckUrl, secureHealthCheckUrl, statusPageUrl } = this.parts.own.record;
    if ([healthCheckUrl, secureHealthCheckUrl].some((url) => this.isOwnUrl(url, path))) {
      const status = this.health();
      adapter.reply(response, { status }, status === 'UP' || status === 'UNKNOWN' ? 200 : 503);
      return true;
    }
    if (!this.isOwnUrl(statusPageUrl, path)) return false;
    adapter.reply(response, {}, 200);
    return true;
  }

  /**
   * Whether the `registered` URL names `path` on this instance. The user may have registered a page on another server,
   * and this app must then not answer at that page's path.
   */
  private isOwnUrl(registered: string | undefined, path: string | undefined): boolean {
    if (!registered || !URL.canParse(registered)) return false;
    const { hostName, ipAddr, port, securePort } = this.parts.own.record;
    const url = new URL(registered);
    const place = `${url.hostname}:${url.port || (url.protocol === 'https:' ? 443 : 80)}`;
    const ownPort = url.protocol === 'https:' ? securePort : port;
    return (
      url.pathname === path &&
      [hostName, ipAddr].some((host) => authority(host, ownPort).toLowerCase() === place)
    );
  }

  /**
   * Returns the status that the health check reports. An instance that started as OUT_OF_SERVICE to await an operator's
   * approval reports UP: it is healthy, and the operator may already have put it into service with an override in the
   * registry.
   */
  private health(): InstanceStatus {
    const { record, isAwaitingAdmission } = this.parts.own;
    if (this.isStopping) return 'OUT_OF_SERVICE';
    return isAwaitingAdmission && record.status === 'OUT_OF_SERVICE' ? 'UP' : record.status;
  }
}
