import { Controller, Get, Inject, Post, Res } from '@nestjs/common';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import type { ConfigServer } from './config-server.js';

/** The token of the `ConfigServer`, whose class is not loaded unless a source is set. Its value is then `null`. */
export const CONFIG_SERVER: unique symbol = Symbol('ConfigServer');

/**
 * Takes the requests below the Config Server's prefix. Nest mounts controllers before the prefix is known, so those
 * paths are an `AliasTree` of these two routes, and what a request asks for is in its context's `alias`.
 */
@RegistryRoutes()
@Controller('eureka/muster/config')
@Requires('config')
export class ConfigResource {
  constructor(@Inject(CONFIG_SERVER) private readonly server: ConfigServer) {}

  @Get()
  read(@Res() { context }: WithContext): Promise<Reply> {
    return this.server.requests.answer(context);
  }

  @Post()
  encrypt(@Res() { context }: WithContext): Promise<Reply> {
    return this.server.requests.answer(context);
  }
}
