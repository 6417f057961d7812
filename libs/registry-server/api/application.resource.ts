import { Controller, Get, Post, Res } from '@nestjs/common';
import { Clock } from '#common';
import { decodeRegistration, printable } from '#protocol';
import type { Built } from '../cache/document.js';
import { requestDocument } from '../http/negotiation.js';
import { NO_CONTENT, NOT_FOUND, type Reply, textReply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { Registry } from '../registry/registry.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { StreamOffer } from '../watch/streams.js';
import { Lists } from './lists.js';

@RegistryRoutes()
@Controller('eureka/apps/:app')
export class ApplicationResource {
  constructor(
    private readonly registry: Registry,
    private readonly clock: Clock,
    private readonly lists: Lists,
    private readonly offer: StreamOffer,
    private readonly settings: RegistrySettings,
  ) {}

  @Get()
  @Requires('read')
  get(@Res() { context }: WithContext): Built<Reply> {
    return this.lists.reply(context, undefined, NOT_FOUND, (documents, style) =>
      documents.application(context.app, style),
    );
  }

  @Post()
  @Requires('register')
  register(@Res() { context }: WithContext): Reply {
    this.offer.advertise(context);
    const { text, format } = requestDocument(context);
    const rules = {
      app: context.app,
      now: this.clock.wallMs(),
      requireAmazonId: this.settings.requireAmazonId,
    };
    const instance = decodeRegistration(text, format, rules);
    // Callers find a service by its virtual host name (VIP). A login that is limited to some applications may
    // therefore use only their names as VIPs, or it could attract the calls of any other service.
    const vips = `${instance.vipAddress ?? ''},${instance.secureVipAddress ?? ''}`.split(',');
    const foreign = vips
      .map((vip) => vip.trim())
      .find((vip) => vip && !context.rights.permits('register', vip));
    if (foreign)
      return textReply(
        400,
        `The VIP ${printable(foreign)} is not among the apps that this login may register`,
      );
    this.registry.register(instance, context.source, context.rights.permits('operate', context.app));
    return NO_CONTENT;
  }
}
