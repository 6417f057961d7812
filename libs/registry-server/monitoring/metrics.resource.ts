import { Controller, Get, Res } from '@nestjs/common';
import { Clock, Slicer } from '#common';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { expose, EXPOSITION_TYPE } from './exposition.js';
import { Metrics } from '../telemetry/metrics.js';

@RegistryRoutes()
@Controller('eureka/muster')
@Requires('read')
export class MetricsResource {
  constructor(
    private readonly metrics: Metrics,
    private readonly clock: Clock,
  ) {}

  @Get('prometheus')
  async scrape(@Res() _response: WithContext): Promise<Reply> {
    const headers = { 'content-type': EXPOSITION_TYPE, 'cache-control': 'no-store' };
    return { status: 200, headers, body: await expose(this.metrics.all, new Slicer(this.clock)) };
  }
}
