import { Controller, Get, Res } from '@nestjs/common';
import type { Built } from '../cache/document.js';
import { acceptsGzip } from '../http/negotiation.js';
import { FORBIDDEN, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { Lists } from './lists.js';

@RegistryRoutes()
@Controller('eureka/apps')
@Requires('read')
export class ApplicationsResource {
  constructor(private readonly lists: Lists) {}

  @Get()
  all(@Res() { context }: WithContext): Built<Reply> {
    const gzip = acceptsGzip(context.headers);
    return this.lists.reply(context, regionsOf(context), FORBIDDEN, (documents, style) =>
      documents.all(style, gzip),
    );
  }

  @Get('delta')
  delta(@Res() { context }: WithContext): Built<Reply> {
    const gzip = acceptsGzip(context.headers);
    return this.lists.reply(context, regionsOf(context), FORBIDDEN, (documents, style) =>
      documents.delta(style, gzip),
    );
  }
}

function regionsOf(context: RequestContext): string | undefined {
  return context.query.get('regions') || undefined;
}
