import { getHeapStatistics } from 'node:v8';
import { Injectable } from '@nestjs/common';
import { ResponseCache } from '../cache/response-cache.js';
import { Cluster, type PeerState } from '../cluster/cluster.js';
import { Readiness } from '../node/readiness.js';
import { Figures, type ReadFigure } from './figures.js';

/** Figures about the process, its cache and its peers. */
@Injectable()
export class NodeFigures {
  constructor(figures: Figures, cache: ResponseCache, cluster: Cluster, readiness: Readiness) {
    figures.gauge('muster_ready', '1 while this node serves lists.', () =>
      Number(readiness.open && !readiness.stopping),
    );
    figures.counter(
      'muster_cache_reads_total',
      'Lists served, by whether they had to be encoded first.',
      () =>
        Object.entries(cache.stats).flatMap(([document, { hits, misses }]) => [
          [{ document, result: 'hit' }, hits] as const,
          [{ document, result: 'miss' }, misses] as const,
        ]),
    );
    addPeers(figures, cluster);
    addProcess(figures);
  }
}

function addPeers(figures: Figures, cluster: Cluster): void {
  const each =
    (read: (peer: PeerState) => number): ReadFigure =>
    () =>
      cluster.peers().map((peer) => [{ peer: peer.url }, read(peer)]);
  figures.gauge(
    'muster_peer_up',
    '1 while the peer answers.',
    each((peer) => Number(peer.reachable)),
  );
  figures.gauge(
    'muster_peer_lag_seconds',
    'Age of the oldest write that the peer has not taken.',
    each((peer) => peer.lagMs / 1000),
  );
  figures.gauge(
    'muster_peer_queued_writes',
    'Writes that wait for the peer.',
    each((peer) => peer.queued),
  );
  figures.counter(
    'muster_peer_sent_writes_total',
    'Writes that the peer has taken.',
    each((peer) => peer.sent),
  );
  figures.counter(
    'muster_peer_dropped_writes_total',
    'Writes that were given up.',
    each((peer) => peer.dropped),
  );
}

/** prom-client's default set walks every open socket at each scrape, and starts observers that cannot be stopped. */
function addProcess(figures: Figures): void {
  figures.counter('process_cpu_seconds_total', 'User and system CPU time.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
  figures.gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
  figures.gauge('process_start_time_seconds', 'When the process started, since the epoch.', () =>
    Math.round(performance.timeOrigin / 1000),
  );
  figures.gauge('nodejs_heap_size_used_bytes', 'Heap in use.', () => getHeapStatistics().used_heap_size);
  figures.gauge(
    'nodejs_heap_size_limit_bytes',
    'The most that the heap may grow to.',
    () => getHeapStatistics().heap_size_limit,
  );
  figures.counter(
    'nodejs_eventloop_active_seconds_total',
    'Time during which the event loop was busy.',
    () => performance.eventLoopUtilization().active / 1000,
  );
}
