import { Controller, Post, Res } from '@nestjs/common';
import { Clock } from '#common';
import { decodeBatch, encodeBatchResults } from '#protocol';
import { Cluster } from '../cluster/shared/cluster.js';
import { requestDocument } from '../http/negotiation.js';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { applyReplicationItem } from '../registry/eureka-replication.js';
import { Registry } from '../registry/registry.js';
import { MeshPort } from '../registry/replication-port.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { documentReply } from './lists.js';

@RegistryRoutes()
@Controller('eureka/peerreplication')
@Requires('peer')
export class PeerReplicationResource {
  constructor(
    private readonly registry: Registry,
    private readonly port: MeshPort,
    private readonly cluster: Cluster,
    private readonly clock: Clock,
  ) {}

  @Post('batch')
  batch(@Res() { context }: WithContext): Reply {
    const source = { origin: 'eureka-peer', actor: context.actor } as const;
    const items = decodeBatch(requestDocument(context).text, this.clock.wallMs());
    const results = items.map((item) =>
      applyReplicationItem(this.registry, this.port.splitEchoes, item, source),
    );
    const reply = documentReply(200, 'json', encodeBatchResults(results));
    return { ...reply, headers: { ...reply.headers, ...this.cluster.introduction } };
  }
}
