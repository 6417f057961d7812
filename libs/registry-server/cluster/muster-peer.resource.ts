import { Controller, Post, Res } from '@nestjs/common';
import { NOT_FOUND, type Reply, textReply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { Cluster } from './shared/cluster.js';
import {
  COMPARE_PATH,
  COPY_PATH,
  EXCHANGE_PATH,
  type PeerEndpoint,
  StatusError,
} from './shared/peer-protocol.js';

const JSON_TYPE = { 'content-type': 'application/json' };

/**
 * The routes on which Muster nodes replicate with each other. They answer 404 on a node that does not replicate
 * directly with peers.
 */
@RegistryRoutes()
@Controller('eureka')
@Requires('peer')
export class MusterPeerResource {
  constructor(private readonly cluster: Cluster) {}

  @Post(EXCHANGE_PATH)
  exchange(@Res() { context }: WithContext): Reply {
    return this.answer((endpoint) => endpoint.answerExchange(context.body.toString()));
  }

  @Post(COMPARE_PATH)
  compare(@Res() { context }: WithContext): Reply {
    return this.answer((endpoint) => endpoint.answerCompare(context.body.toString()));
  }

  @Post(COPY_PATH)
  copy(@Res() { context }: WithContext): Reply {
    return this.answer((endpoint) => endpoint.answerCopy(context.body.toString()));
  }

  private answer(ask: (endpoint: PeerEndpoint) => string): Reply {
    const endpoint = this.cluster.peerEndpoint;
    if (!endpoint) return NOT_FOUND;
    try {
      return { status: 200, headers: JSON_TYPE, body: ask(endpoint) };
    } catch (error) {
      if (error instanceof StatusError) return textReply(error.status, error.message);
      throw error;
    }
  }
}
