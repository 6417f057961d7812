import { availableParallelism } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import type { NodeStatus } from '#protocol';
import { Cluster, type PeerState } from './shared/cluster.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { NodeInstance } from './node-instance.js';

/** Builds Eureka's status document, which describes this node and its peers. */
@Injectable()
export class NodeReport {
  private readonly startedAt: number;

  constructor(
    private readonly clock: Clock,
    private readonly cluster: Cluster,
    private readonly own: NodeInstance,
    private readonly settings: RegistrySettings,
  ) {
    this.startedAt = clock.monotonicMs();
  }

  status(): NodeStatus {
    const peers = this.cluster.peers();
    const reachable = peers.filter((peer) => peer.reachable);
    const needed = this.settings.minAvailableInstancesForPeerReplication;
    const list = (some: PeerState[]): string => some.map(({ url }) => `${url},`).join('');
    return {
      generalStats: this.generalStats(),
      applicationStats: {
        'registered-replicas': peers.map(({ url }) => url).join(', '),
        'available-replicas': list(reachable),
        'unavailable-replicas': list(peers.filter((peer) => !peer.reachable)),
        ...Object.fromEntries(peers.flatMap(peerStats)),
      },
      instance: this.own.describe(),
      healthy: needed < 0 ? undefined : reachable.length >= needed,
    };
  }

  private generalStats(): Record<string, string> {
    const { total_heap_size: total, used_heap_size: used } = getHeapStatistics();
    const megabytes = (bytes: number): string => `${Math.trunc(bytes / 2 ** 20)}mb`;
    return {
      'num-of-cpus': String(availableParallelism()),
      'total-avail-memory': megabytes(total),
      'current-memory-usage': `${megabytes(used)} (${Math.trunc((100 * used) / total)}%)`,
      'server-uptime': uptime(this.clock.monotonicMs() - this.startedAt),
    };
  }
}

/**
 * Returns the entries of `applicationStats` that describe one peer. Eureka has no such keys, but Java clients read
 * that part of the document as a free map of strings, so extra keys do no harm.
 */
function peerStats(peer: PeerState, index: number): [string, string][] {
  const facts = {
    url: peer.url,
    kind: peer.kind,
    'last-contact': peer.lastContactAt === undefined ? 'never' : new Date(peer.lastContactAt).toISOString(),
    'lag-ms': Math.round(peer.lagMs),
    queue: peer.queued,
    dropped: peer.dropped,
    'last-error': peer.lastError ?? '',
  };
  return Object.entries(facts).map(([name, value]) => [`peer-${index + 1}-${name}`, String(value)]);
}

function uptime(ms: number): string {
  const days = Math.trunc(ms / 86_400_000);
  const time = new Date(ms).toISOString().slice(11, 16);
  return days === 0 ? time : `${days} ${days === 1 ? 'day' : 'days'} ${time}`;
}
