import { Controller, Get, Res } from '@nestjs/common';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { HttpSettings } from '../settings/http-settings.js';
import { Assets } from './assets.js';
import { pageReply } from './page.js';

@RegistryRoutes()
@Controller('eureka/muster/dashboard')
@Requires('read')
export class PageResource {
  private readonly assets = new Assets();

  constructor(private readonly http: HttpSettings) {}

  @Get()
  page(@Res() { context }: WithContext): Reply {
    return pageReply(context, this.http.contextPath, 'fleet');
  }

  @Get('lastn')
  lastN(@Res() { context }: WithContext): Reply {
    return pageReply(context, this.http.contextPath, 'events');
  }

  @Get('assets/:name')
  asset(@Res() { context }: WithContext): Promise<Reply> {
    return this.assets.reply(context.param(':name'), context.headers['if-none-match']);
  }
}
