import { Controller, Post, Res } from '@nestjs/common';
import { decodeBatch, encodeBatchResults } from '#protocol';
import { PeerCluster } from '../cluster/peer-cluster.js';
import { requestDocument } from '../http/negotiation.js';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { applyReplicationItem } from '../registry/eureka-replication.js';
import { RegistryCore } from '../registry/registry-core.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { documentReply } from './lists.js';

@RegistryRoutes()
@Controller('eureka/peerreplication')
@Requires('peer')
export class PeerReplicationResource {
  constructor(
    private readonly core: RegistryCore,
    private readonly peers: PeerCluster,
  ) {}

  @Post('batch')
  batch(@Res() { context }: WithContext): Reply {
    const source = { origin: 'eureka-peer', actor: context.actor } as const;
    const items = decodeBatch(requestDocument(context).text, this.core.clock.wallMs());
    const results = items.map((item) => applyReplicationItem(this.core.registry, item, source));
    const reply = documentReply(200, 'json', encodeBatchResults(results));
    return { ...reply, headers: { ...reply.headers, ...this.peers.introduction } };
  }
}
