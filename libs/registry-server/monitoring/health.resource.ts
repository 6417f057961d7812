import type { Call } from '../http/call.js';
import { jsonReply, type Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { Router } from '../http/router.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { Readiness } from '../registry/readiness.js';
import { ownPackage } from './own-package.js';
import { ActuatorSettings } from './monitoring-settings.js';

const ENDPOINTS = ['health', 'health/liveness', 'health/readiness', 'info', 'prometheus'];
const UP = { status: 'UP' };

/** Spring Boot's documents at Spring Boot's paths, so that existing probes go on working. */
@Resource()
export class HealthResource {
  constructor(
    private readonly readiness: Readiness,
    private readonly checks: HealthChecks,
    router: Router,
    { basePath }: ActuatorSettings,
  ) {
    for (const path of ENDPOINTS) router.alias(`${basePath}/${path}`, `muster/${path}`);
    // As in Spring, endpoints at the root have no index.
    if (/[^/]/.test(basePath)) router.alias(basePath, 'muster');
  }

  @Route('GET', 'muster', { access: 'read' })
  index({ request, rawPath }: Call): Reply {
    const { originalUrl = rawPath } = request as { originalUrl?: string };
    const origin = `${'encrypted' in request.socket ? 'https' : 'http'}://${request.headers.host ?? 'localhost'}`;
    const self = origin + originalUrl.replace(/\/*(\?.*)?$/, '');
    const links = ENDPOINTS.map((path) => [
      path.replace('/', '-'),
      { href: `${self}/${path}`, templated: false },
    ]);
    return jsonReply({ _links: { self: { href: self, templated: false }, ...Object.fromEntries(links) } });
  }

  /** A degraded part leaves the node `UP`: restarting a registry whose disk is full would only lose its state. */
  @Route('GET', 'muster/health', { access: 'open' })
  health(): Reply {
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

  @Route('GET', 'muster/health/liveness', { access: 'open' })
  live(): Reply {
    return healthReply(UP);
  }

  @Route('GET', 'muster/health/readiness', { access: 'open' })
  ready(): Reply {
    return healthReply(this.readinessState());
  }

  @Route('GET', 'muster/info', { access: 'read' })
  info(): Reply {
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
