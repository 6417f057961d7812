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
/** A comma-separated list. Nodes that share no version replicate as Eureka nodes do. */
const VERSIONS_HEADER = 'muster-peer-versions';

/** What a Muster node adds to its answer to an Eureka batch. Java ignores it. */
export function introduction(nodeId: string): OutgoingHttpHeaders {
  return { [NODE_HEADER]: nodeId, [VERSIONS_HEADER]: PROTOCOL_VERSION };
}

/** Links to peers over the client's transport, so its settings for TLS, proxies and credentials apply. */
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

/** The nodes of a cluster usually share one login. */
function ownLogin(configuration: Configuration): string | undefined {
  const password = configuration.get('spring.security.user.password')?.replace(/^\{noop\}/, '');
  const name = configuration.get('spring.security.user.name') || 'user';
  return password ? basicAuthorization(name, password) : undefined;
}
