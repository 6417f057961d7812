import { Controller, Get, Res } from '@nestjs/common';
import type { Built } from '../cache/document.js';
import { NOT_FOUND, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { Lists } from './lists.js';

@RegistryRoutes()
@Controller('eureka')
@Requires('read')
export class VipResource {
  constructor(private readonly lists: Lists) {}

  @Get('vips/:vip')
  plain(@Res() { context }: WithContext): Built<Reply> {
    return this.find(context, false);
  }

  @Get('svips/:vip')
  secure(@Res() { context }: WithContext): Built<Reply> {
    return this.find(context, true);
  }

  private find(context: RequestContext, secure: boolean): Built<Reply> {
    const vip = context.param(':vip');
    return this.lists.reply(context, undefined, NOT_FOUND, (documents, style) =>
      documents.vip(vip, secure, style),
    );
  }
}
