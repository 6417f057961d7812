import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { createSecureContext, TLSSocket } from 'node:tls';
import { messageOf, TimeoutError, untraced } from '#common';
import { printable } from '#protocol';
import type { ApiAccess } from './api-access.js';
import { ApiError } from './api-error.js';
import { readAuthority } from './credential-files.js';
import { TRY_HTTPS } from './refusals.js';

/** After this much silence the kernel checks that the other machine is still there, which also keeps a NAT entry. */
const TCP_KEEP_ALIVE_MS = 15_000;
const CONNECT_TIMEOUT_MS = 10_000;
const POOL = { keepAlive: true, keepAliveMsecs: TCP_KEEP_ALIVE_MS, maxFreeSockets: 8 };

/**
 * The connections to the API server. They have an agent of their own, so the app's global agent and the proxy
 * variables play no part. No redirect is followed.
 */
export class Connections {
  private agent: http.Agent | undefined;
  private trustedPem: string | undefined;

  constructor(private readonly access: ApiAccess) {}

  /** Sends a GET, and resolves when the answer's headers have come. `signal` also ends the answer's body. */
  get(path: string, headers: Record<string, string>, signal: AbortSignal): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const { url } = this.access;
      const options = { agent: this.currentAgent(), headers };
      const request = untraced(() => (url.startsWith('https:') ? https : http).get(url + path, options));
      const abort = (): void => {
        request.destroy();
      };
      let isAnswered = false;
      signal.addEventListener('abort', abort);
      request.on('close', () => {
        signal.removeEventListener('abort', abort);
        // Node closes a request without an error if the answer is a change of protocol.
        if (!isAnswered) reject(this.unreachable('the connection was closed without an answer'));
      });
      request.on('socket', (socket) => this.prepare(socket, request));
      request.on('response', (response) => {
        isAnswered = true;
        resolve(response);
      });
      request.on('error', (error) => {
        if (isAnswered) return;
        if (signal.aborted) reject(signal.reason);
        // The server may close an idle connection just as it is used again, which is no failure of the server.
        else if (request.reusedSocket) resolve(this.get(path, headers, signal));
        else reject(this.failureOf(request, error));
      });
    });
  }

  unreachable(reason: string, hint: string = ''): ApiError {
    return new ApiError(
      'unreachable',
      `The API server at ${this.access.url} cannot be reached: ${printable(reason.trim())}. Check that it runs, and that the network lets this node reach it.${hint}`,
    );
  }

  closeAll(): void {
    this.agent?.destroy();
    this.agent = undefined;
  }

  /** A new connection must be ready in time, even for a watch, which may then be silent for a minute. */
  private prepare(socket: Socket, request: ClientRequest): void {
    socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
    if (request.reusedSocket) return;
    const timer = setTimeout(() => request.destroy(new TimeoutError(CONNECT_TIMEOUT_MS)), CONNECT_TIMEOUT_MS);
    const cancel = (): void => clearTimeout(timer);
    socket.once(socket instanceof TLSSocket ? 'secureConnect' : 'connect', cancel).once('close', cancel);
  }

  closeIdle(): void {
    for (const socket of Object.values(this.agent?.freeSockets ?? {}).flat()) socket?.destroy();
  }

  private failureOf(request: ClientRequest, error: NodeJS.ErrnoException): ApiError {
    const reason = messageOf(error) || String(error.code);
    if (request.protocol === 'http:' && error.code !== 'ECONNREFUSED')
      return this.unreachable(reason, TRY_HTTPS);
    if (!(request.socket as TLSSocket | null)?.authorizationError) return this.unreachable(reason);
    return new ApiError(
      'untrusted',
      `The certificate of the API server at ${this.access.url} is not trusted: ${printable(reason)}. Check muster.kubernetes.ca-file and api-url.`,
    );
  }

  /** All connections share one TLS context, which is replaced when the authority's file changes. */
  private currentAgent(): http.Agent {
    const { url, caFile } = this.access;
    const ca = caFile && readAuthority(caFile, this.trustedPem);
    if (this.agent && ca === this.trustedPem) return this.agent;
    this.closeIdle();
    // The former agent's watches go on, and their connections are closed when they end.
    if (this.agent) this.agent.maxFreeSockets = 0;
    this.trustedPem = ca;
    this.agent = url.startsWith('https:')
      ? new https.Agent({ ...POOL, secureContext: createSecureContext({ ca }), rejectUnauthorized: true })
      : new http.Agent(POOL);
    return this.agent;
  }
}
