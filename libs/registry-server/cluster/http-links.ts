import type { OutgoingHttpHeaders } from 'node:http';
import type { Log } from '#common';
import type { Configuration } from '#config';
import {
  basicAuthorization,
  httpOptionsFrom,
  type HttpReply,
  HttpTransport,
  type ServiceUrl,
  unexpectedStatus,
} from '#eureka-client';
import { maxListBytes } from '../settings/limit-settings.js';
import type { Link } from './mesh/link.js';
import { PROTOCOL_VERSION, StatusError } from './shared/peer-protocol.js';
import { PeerSettings } from './shared/peer-settings.js';

const NODE_HEADER = 'muster-node';
/**
 * The header that lists, separated by commas, the versions of Muster's peer protocol that a node speaks. Nodes with no
 * version in common replicate through Eureka's protocol.
 */
const VERSIONS_HEADER = 'muster-peer-versions';

/**
 * Returns the headers by which a Muster node identifies itself in its reply to a Eureka replication batch. A Java
 * Eureka node ignores them.
 */
export function introduction(nodeId: string): OutgoingHttpHeaders {
  return { [NODE_HEADER]: nodeId, [VERSIONS_HEADER]: PROTOCOL_VERSION };
}

/**
 * Makes HTTP connections to peers. It uses the Eureka client's transport, so the `eureka.client` settings for TLS,
 * proxies and credentials apply to peers too.
 */
export class HttpLinks {
  private readonly http: HttpTransport;

  constructor(configuration: Configuration, ipAddress: string, log: Log) {
    const settings = configuration.bind(PeerSettings);
    const client = httpOptionsFrom(configuration, { name: 'DefaultServer', id: ipAddress }, log);
    this.http = new HttpTransport({
      ...client,
      maxResponseBytes: maxListBytes(configuration, client.maxResponseBytes),
      connectTimeoutMs: settings.peerNodeConnectTimeoutMs,
      readTimeoutMs: settings.peerNodeReadTimeoutMs,
      idleTimeoutMs: settings.peerNodeConnectionIdleTimeoutSeconds * 1000,
      connectionsPerHost: settings.peerNodeTotalConnectionsPerHost,
      authorization: client.authorization ?? ownLogin(configuration),
    });
  }

  to(url: ServiceUrl): Link {
    return {
      url: url.href,
      send: async (request) => {
        const reply = await this.http.send(url, request);
        if (reply.status !== 200) throw new StatusError(reply.status, unexpectedStatus(reply).message);
        return { text: reply.text, nodeId: nodeIdOf(reply) };
      },
    };
  }

  close(): Promise<void> {
    return this.http.close();
  }
}

function nodeIdOf({ headers }: HttpReply): string | undefined {
  const nodeId = headers[NODE_HEADER];
  const versions = String(headers[VERSIONS_HEADER]).split(/\s*,\s*/);
  return typeof nodeId === 'string' && nodeId && versions.includes(PROTOCOL_VERSION) ? nodeId : undefined;
}

/**
 * Returns an `Authorization` header with the login that this node itself accepts. It is the default for calls to
 * peers, because the nodes of a cluster usually share one login.
 */
function ownLogin(configuration: Configuration): string | undefined {
  const password = configuration.get('spring.security.user.password')?.replace(/^\{noop\}/, '');
  const name = configuration.get('spring.security.user.name') || 'user';
  return password ? basicAuthorization(name, password) : undefined;
}
