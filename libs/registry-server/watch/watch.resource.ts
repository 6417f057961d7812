import { Controller, Get, Res } from '@nestjs/common';
import { decodeWatchRequest, POLLERS_PATH, RENEWS_EVERYWHERE_HEADER, WATCH_PATH } from '#protocol';
import { beginEventStream } from '../http/event-stream.js';
import { acceptsGzip } from '../http/negotiation.js';
import { jsonReply, HttpError, type Reply, RETRY_SOON, STREAMING, textReply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { PollingClients } from './polling-clients.js';
import { StreamOffer, Streams } from './streams.js';

/**
 * Serves the stream of server-sent events through which Muster clients learn of changes to the registry, and
 * tells a stopping instance whether any client still polls instead.
 */
@RegistryRoutes()
@Controller('eureka')
@Requires('read')
export class WatchResource {
  constructor(
    private readonly streams: Streams,
    private readonly offer: StreamOffer,
    private readonly pollingClients: PollingClients,
  ) {}

  @Get(WATCH_PATH)
  watch(@Res() { context }: WithContext): Reply {
    const { response, headers } = context;
    const { services, instance } = decodeWatchRequest(context.query);
    if (instance && !context.rights.permits('register', instance.app))
      throw new HttpError(403, 'A stream may name only an instance that its credentials could register');
    if (!this.streams.isServing) return textReply(503, 'This node is starting or stopping', RETRY_SOON);
    if (!this.streams.admits())
      return textReply(503, 'This node has its limit of watchers (muster.watch.max-watchers)', RETRY_SOON);

    const gzip = acceptsGzip(headers);
    this.offer.advertise(context);
    if (beginEventStream(context, gzip ? { 'content-encoding': 'gzip' } : {})) {
      const position = headers['last-event-id'] as string | undefined;
      const renewsEverywhere = instance && headers[RENEWS_EVERYWHERE_HEADER] !== undefined;
      const subscription = {
        interest: services && new Set(services),
        instance,
        renewsEverywhere,
        position,
        gzip,
      };
      this.streams.open(response, subscription, { origin: 'local', actor: context.actor });
    }
    return STREAMING;
  }

  @Get(POLLERS_PATH)
  pollers(@Res() { context: { query } }: WithContext): Reply {
    const listedFor = query.get('listedForMs');
    if (listedFor !== null && !/^\d+$/.test(listedFor))
      throw new HttpError(400, 'listedForMs must be a whole number of milliseconds');
    return jsonReply({ somePoll: this.pollingClients.mayExist(Number(listedFor ?? Infinity)) });
  }
}
