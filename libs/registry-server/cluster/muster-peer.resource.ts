import type { Call } from '../http/call.js';
import { NOT_FOUND, type Reply, textReply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { StatusError } from './mesh/link.js';
import type { Mesh } from './mesh/mesh.js';
import { COMPARE_PATH, COPY_PATH, EXCHANGE_PATH } from './mesh/messages.js';
import { PeerCluster } from './peer-cluster.js';

const PEER_ROUTE = { access: 'peer', body: 'batch' } as const;
const JSON_TYPE = { 'content-type': 'application/json' };

/** The routes that Muster nodes use among themselves. */
@Resource()
export class MusterPeerResource {
  constructor(private readonly cluster: PeerCluster) {}

  @Route('POST', EXCHANGE_PATH, PEER_ROUTE)
  exchange(call: Call): Reply {
    return this.answer((mesh) => mesh.answerExchange(call.body.toString()));
  }

  @Route('POST', COMPARE_PATH, PEER_ROUTE)
  compare(call: Call): Reply {
    return this.answer((mesh) => mesh.answerCompare(call.body.toString()));
  }

  @Route('POST', COPY_PATH, PEER_ROUTE)
  copy(call: Call): Reply {
    return this.answer((mesh) => mesh.answerCopy(call.body.toString()));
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
