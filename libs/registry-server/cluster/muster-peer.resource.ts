import { Controller, Post, Res } from '@nestjs/common';
import { NOT_FOUND, type Reply, textReply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { StatusError } from './mesh/link.js';
import type { Mesh } from './mesh/mesh.js';
import { COMPARE_PATH, COPY_PATH, EXCHANGE_PATH } from './mesh/messages.js';
import { PeerCluster } from './peer-cluster.js';

const JSON_TYPE = { 'content-type': 'application/json' };

/** The routes that Muster nodes use among themselves. */
@RegistryRoutes()
@Controller('eureka')
@Requires('peer')
export class MusterPeerResource {
  constructor(private readonly cluster: PeerCluster) {}

  @Post(EXCHANGE_PATH)
  exchange(@Res() { context }: WithContext): Reply {
    return this.answer((mesh) => mesh.answerExchange(context.body.toString()));
  }

  @Post(COMPARE_PATH)
  compare(@Res() { context }: WithContext): Reply {
    return this.answer((mesh) => mesh.answerCompare(context.body.toString()));
  }

  @Post(COPY_PATH)
  copy(@Res() { context }: WithContext): Reply {
    return this.answer((mesh) => mesh.answerCopy(context.body.toString()));
  }

  private answer(ask: (mesh: Mesh) => string): Reply {
    const { mesh } = this.cluster;
    try {
      return mesh ? { status: 200, headers: JSON_TYPE, body: ask(mesh) } : NOT_FOUND;
    } catch (error) {
      if (error instanceof StatusError) return textReply(error.status, error.message);
      throw error;
    }
  }
}
