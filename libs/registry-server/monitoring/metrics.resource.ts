import type { Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { expose, EXPOSITION_TYPE } from './exposition.js';
import { Metrics } from '../telemetry/metrics.js';

@Resource()
export class MetricsResource {
  constructor(private readonly metrics: Metrics) {}

  @Route('GET', 'muster/prometheus', { access: 'read' })
  async scrape(): Promise<Reply> {
    const headers = { 'content-type': EXPOSITION_TYPE, 'cache-control': 'no-store' };
    return { status: 200, headers, body: await expose(this.metrics.all) };
  }
}
