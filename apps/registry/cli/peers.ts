import { hideUrlPasswords } from '#config';
import { unexpectedStatus } from '#eureka-client';
import { decodeNodeStatus, type NodeStatus } from '#protocol';
import type { Session } from './connection.js';
import { age } from './terminal.js';

/** The figures on replication that a Muster node reports for each of its peers. Java Eureka does not report them. */
interface ReplicationStats {
  readonly kind: string;
  readonly lastContact: string | null;
  readonly lagMs: number;
  readonly queue: number;
  readonly dropped: number;
  readonly lastError: string | null;
}

export async function listPeers({ transport, terminal, json }: Session): Promise<void> {
  const { applicationStats } = await transport.execute({
    method: 'GET',
    path: 'status',
    // The status document is requested as XML, because Java Eureka fails when it is asked for JSON.
    headers: { accept: 'application/xml' },
    read: (reply) => {
      if (reply.status !== 200) throw unexpectedStatus(reply);
      return decodeNodeStatus(reply.text, 'xml');
    },
  });
  const available = new Set(urlsIn(applicationStats['available-replicas']));
  const peers = urlsIn(applicationStats['registered-replicas']).map((url) => ({
    url,
    available: available.has(url),
    ...replicationStatsOf(url, applicationStats),
  }));

  if (json) return terminal.json(peers);
  if (peers.length === 0) return terminal.note('This node has no peers.');
  terminal.table(
    ['PEER', 'STATE', 'KIND', 'LAST CONTACT', 'LAG MS', 'QUEUE', 'DROPPED', 'LAST ERROR'],
    peers.map((peer) => [
      peer.url,
      peer.available ? 'available' : 'unavailable',
      peer.kind ?? '',
      peer.lastContact ? `${age(Date.now() - Date.parse(peer.lastContact))} ago` : '',
      peer.lagMs ?? '',
      peer.queue ?? '',
      peer.dropped ?? '',
      peer.lastError ?? '',
    ]),
  );
}

function replicationStatsOf(
  url: string,
  stats: NodeStatus['applicationStats'],
): ReplicationStats | undefined {
  const urlKey = Object.keys(stats).find((key) => /^peer-\d+-url$/.test(key) && stats[key] === url);
  if (urlKey === undefined) return undefined;
  const fact = (name: string): string => stats[urlKey.replace(/url$/, name)] ?? '';
  return {
    kind: fact('kind'),
    lastContact: fact('last-contact') === 'never' ? null : fact('last-contact'),
    lagMs: Number(fact('lag-ms')),
    queue: Number(fact('queue')),
    dropped: Number(fact('dropped')),
    lastError: fact('last-error') || null,
  };
}

/**
 * Splits a comma-separated list of URLs and hides their passwords, which Java Eureka includes when it lists its peers.
 */
function urlsIn(list: string = ''): string[] {
  return hideUrlPasswords(list)
    .split(',')
    .map((url) => url.trim())
    .filter(Boolean);
}
