import { Controller, Get, Res } from '@nestjs/common';
import { jsonReply, type Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RouteTable } from '../http/route-table.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { ownPackage } from './own-package.js';
import { ActuatorSettings } from './monitoring-settings.js';

const ENDPOINTS = ['health', 'health/liveness', 'health/readiness', 'info', 'prometheus'];
const UP = { status: 'UP' };

/**
 * Serves health and info in the format and at the paths of Spring Boot Actuator, so that probes which were
 * set up for a Java Eureka server go on working.
 */
@RegistryRoutes()
@Controller('eureka/muster')
export class HealthResource {
  constructor(
    private readonly readiness: Readiness,
    private readonly checks: HealthChecks,
    routes: RouteTable,
    { basePath }: ActuatorSettings,
  ) {
    for (const path of ENDPOINTS) routes.alias(`${basePath}/${path}`, `muster/${path}`);
    // The base path itself serves an index of links, unless it is `/`. Spring Boot does the same.
    if (/[^/]/.test(basePath)) routes.alias(basePath, 'muster');
  }

  @Get()
  @Requires('read')
  index(@Res() { context: { request, rawPath } }: WithContext): Reply {
    const origin = `${'encrypted' in request.socket ? 'https' : 'http'}://${request.headers.host ?? 'localhost'}`;
    // The listener for `management.server.port` rewrites a request's URL before it forwards the request here,
    // and keeps the original in `sentUrl`. The links must use the original.
    const { sentUrl = rawPath } = request as { sentUrl?: string };
    const self = origin + sentUrl.replace(/\/*(\?.*)?$/, '');
    const links = ENDPOINTS.map((path) => [
      path.replace('/', '-'),
      { href: `${self}/${path}`, templated: false },
    ]);
    return jsonReply({ _links: { self: { href: self, templated: false }, ...Object.fromEntries(links) } });
  }

  /**
   * A failing check is shown as `DEGRADED`, but does not affect the overall status, which is `UP` unless the
   * node is starting or stopping. Otherwise an orchestrator would restart a registry whose disk is full, for
   * example, which would cure nothing and lose its state.
   */
  @Get('health')
  @Requires('open')
  health(@Res() _response: WithContext): Reply {
    const parts = Object.entries(this.checks.run()).map(([name, { ok, details }]) => [
      name,
      { status: ok ? 'UP' : 'DEGRADED', details },
    ]);
    const readinessState = this.readinessState();
    return healthReply({
      ...readinessState,
      groups: ['liveness', 'readiness'],
      components: { livenessState: UP, readinessState, ...Object.fromEntries(parts) },
    });
  }

  @Get('health/liveness')
  @Requires('open')
  live(@Res() _response: WithContext): Reply {
    return healthReply(UP);
  }

  @Get('health/readiness')
  @Requires('open')
  ready(@Res() _response: WithContext): Reply {
    return healthReply(this.readinessState());
  }

  @Get('info')
  @Requires('read')
  info(@Res() _response: WithContext): Reply {
    const { name, version } = ownPackage();
    return jsonReply({ build: { name, version }, node: { version: process.versions.node } });
  }

  private readinessState(): { status: string } {
    return this.readiness.open && !this.readiness.stopping ? UP : { status: 'OUT_OF_SERVICE' };
  }
}

function healthReply<Health extends { status: string }>(health: Health): Reply {
  return jsonReply(health, health.status === 'UP' ? 200 : 503);
}
