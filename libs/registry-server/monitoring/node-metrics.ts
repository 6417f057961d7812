import { getHeapStatistics } from 'node:v8';
import { Injectable } from '@nestjs/common';
import { ResponseCache } from '../cache/response-cache.js';
import { Cluster, type PeerState } from '../cluster/shared/cluster.js';
import { Readiness } from '../registry/readiness.js';
import { type Collect, type Metric, Metrics } from '../telemetry/metrics.js';

/** Declares the metrics about this process, its response cache and its peers. */
@Injectable()
export class NodeMetrics {
  constructor(metrics: Metrics, cache: ResponseCache, cluster: Cluster, readiness: Readiness) {
    metrics.gauge('muster_ready', '1 while this node serves lists.', () =>
      Number(readiness.open && !readiness.stopping),
    );
    metrics.counter(
      'muster_cache_reads_total',
      'Lists served, by whether they had to be encoded first.',
      () =>
        Object.entries(cache.stats).flatMap(([document, { hits, misses }]) => [
          [{ document, result: 'hit' }, hits] as const,
          [{ document, result: 'miss' }, misses] as const,
        ]),
    );
    addPeers(metrics, cluster);
    addProcess(metrics);
  }
}

function addPeers(metrics: Metrics, cluster: Cluster): void {
  const add = (type: Metric['type'], name: string, help: string, of: (peer: PeerState) => number): void => {
    const read: Collect = () => cluster.peers().map((peer) => [{ peer: peer.url }, of(peer)]);
    metrics.all.push({ type, name: `muster_peer_${name}`, help, read });
  };
  add('gauge', 'up', '1 while the peer answers.', (peer) => Number(peer.reachable));
  add('gauge', 'lag_seconds', 'Age of the oldest write that it has not taken.', (peer) => peer.lagMs / 1000);
  add('gauge', 'queued_writes', 'Writes that wait for the peer.', (peer) => peer.queued);
  add('counter', 'sent_writes_total', 'Writes that the peer has taken.', (peer) => peer.sent);
  add('counter', 'dropped_writes_total', 'Writes that were given up.', (peer) => peer.dropped);
}

/**
 * Adds the process's metrics, named as in Prometheus's client libraries so that existing dashboards find
 * them.
 */
function addProcess(metrics: Metrics): void {
  metrics.counter('process_cpu_seconds_total', 'User and system CPU time.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
  metrics.gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
  metrics.gauge('process_start_time_seconds', 'When the process started, since the epoch.', () =>
    Math.round(performance.timeOrigin / 1000),
  );
  metrics.gauge('nodejs_heap_size_used_bytes', 'Heap in use.', () => getHeapStatistics().used_heap_size);
  metrics.gauge(
    'nodejs_heap_size_limit_bytes',
    'The most that the heap may grow to.',
    () => getHeapStatistics().heap_size_limit,
  );
  metrics.counter(
    'nodejs_eventloop_active_seconds_total',
    'Time during which the event loop was busy.',
    () => performance.eventLoopUtilization().active / 1000,
  );
}
