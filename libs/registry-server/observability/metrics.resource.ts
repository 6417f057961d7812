import type { Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { Router } from '../http/router.js';
import { Figures } from './figures.js';
import { ActuatorSettings } from './observability-settings.js';

@Resource()
export class MetricsResource {
  constructor(
    private readonly figures: Figures,
    router: Router,
    { basePath }: ActuatorSettings,
  ) {
    router.alias(`${basePath}/prometheus`, 'muster/prometheus');
  }

  /** Each scrape has a registry of its own, so a host's metrics are untouched and no departed series lingers. */
  @Route('GET', 'muster/prometheus', { access: 'read' })
  async scrape(): Promise<Reply> {
    const { Counter, Gauge, Registry } = await import('prom-client');
    const registry = new Registry();
    for (const { type, name, help, read } of this.figures.all) {
      const reading = read();
      const samples = typeof reading === 'number' ? [[{}, reading] as const] : reading;
      if (!samples[0]) continue;
      const options = { name, help, labelNames: Object.keys(samples[0][0]), registers: [registry] };
      const metric = type === 'counter' ? new Counter(options) : new Gauge(options);
      for (const [labels, value] of samples) metric.inc(labels, value);
    }
    const headers = { 'content-type': registry.contentType, 'cache-control': 'no-store' };
    return { status: 200, headers, body: await registry.metrics() };
  }
}
