import { decodeBatch, encodeBatchResults } from '#protocol';
import { PeerCluster } from '../cluster/peer-cluster.js';
import type { Call } from '../http/call.js';
import { requestDocument } from '../http/negotiation.js';
import type { Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { applyReplicationItem } from '../registry/eureka-replication.js';
import { RegistryCore } from '../registry/registry-core.js';
import { documentReply } from './lists.js';

@Resource()
export class PeerReplicationResource {
  constructor(
    private readonly core: RegistryCore,
    private readonly peers: PeerCluster,
  ) {}

  @Route('POST', 'peerreplication/batch', { access: 'peer', body: 'batch' })
  batch(call: Call): Reply {
    const source = { origin: 'eureka-peer', actor: call.actor } as const;
    const items = decodeBatch(requestDocument(call).text, this.core.clock.wallMs());
    const results = items.map((item) => applyReplicationItem(this.core.registry, item, source));
    const reply = documentReply(200, 'json', encodeBatchResults(results));
    return { ...reply, headers: { ...reply.headers, ...this.peers.introduction } };
  }
}
