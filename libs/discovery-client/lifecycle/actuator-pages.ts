import { posix } from 'node:path';
import { Inject, Injectable, type OnModuleInit, VersioningType } from '@nestjs/common';
import { type AbstractHttpAdapter, ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import type { InstanceStatus } from '#protocol';
import { authority } from '#common';
import { ActuatorSettings, ClientParts } from '#eureka-client';

type Handler = (request: unknown, response: unknown, next?: () => void) => unknown;

/** What Fastify and Express each tell of their routes. */
interface Routes {
  hasRoute?(route: { method: string; url: string }): boolean;
  readonly router?: { stack: { route?: { path: unknown; methods: Record<string, boolean> } }[] };
}

/** Makes the registered health check and status page answer: by the host's route, or else in place of its 404. */
@Injectable()
export class ActuatorPages implements OnModuleInit {
  isStopping = false;
  private isPending: boolean;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(ApplicationConfig) private readonly application: ApplicationConfig,
  ) {
    this.isPending = parts.configuration.bind(ActuatorSettings).enabled && parts.registrar !== undefined;
  }

  /**
   * Nest sets its 404 handler once the host has added its routes. A route of the client's own could hide one of
   * those on Express, and on Fastify a second route at one path stops the app.
   */
  onModuleInit(): void {
    const adapter = this.http.httpAdapter;
    if (!adapter || !this.isPending) return;
    this.isPending = false;
    const setNotFoundHandler: (...args: [Handler, ...never[]]) => unknown =
      adapter.setNotFoundHandler.bind(adapter);
    const before =
      (otherwise: Handler): Handler =>
      (request, response, next) =>
        this.answer(adapter, request, response) ? undefined : otherwise(request, response, next);
    adapter.setNotFoundHandler = (notFound: Handler, ...rest: never[]): unknown => {
      if (adapter.getType() === 'fastify') return setNotFoundHandler(before(notFound), ...rest);
      // On Express that handler sees nothing outside the global prefix.
      adapter.use(before((_request, _response, next) => next?.()));
      return setNotFoundHandler(notFound, ...rest);
    };
  }

  /** Where the host serves `path`, which its global prefix and default version may have moved. */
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
    const routes = this.http.httpAdapter?.getInstance<Routes | undefined>();
    if (routes?.hasRoute) return routes.hasRoute({ method: 'GET', url });
    return routes?.router?.stack.some(({ route }) => route?.path === url && route.methods.get) ?? false;
  }

  private answer(adapter: AbstractHttpAdapter, request: unknown, response: unknown): boolean {
    if (!['GET', 'HEAD'].includes(adapter.getRequestMethod(request))) return false;
    const [path] = String(adapter.getRequestUrl(request)).split('?');
    const { healthCheckUrl, secureHealthCheckUrl, statusPageUrl } = this.parts.own.record;
    if ([healthCheckUrl, secureHealthCheckUrl].some((url) => this.isOwn(url, path))) {
      const status = this.health();
      adapter.reply(response, { status }, status === 'UP' || status === 'UNKNOWN' ? 200 : 503);
    } else if (this.isOwn(statusPageUrl, path)) adapter.reply(response, {}, 200);
    else return false;
    return true;
  }

  /** A registered URL may lead to another server, and then says nothing about this one's paths. */
  private isOwn(registered: string | undefined, path: string | undefined): boolean {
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

  /** An instance that waits to be let in is healthy, and an operator may have let it in already. */
  private health(): InstanceStatus {
    const { record, isAwaitingAdmission } = this.parts.own;
    if (this.isStopping) return 'OUT_OF_SERVICE';
    return isAwaitingAdmission && record.status === 'OUT_OF_SERVICE' ? 'UP' : record.status;
  }
}
