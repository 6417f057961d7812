import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Server as NetServer } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const CHECK_EVERY_MS = 10;

/** Brings an HTTP server to rest without losing a request. */
export class HttpDrain {
  private readonly inFlight = new Set<ServerResponse>();
  private isDraining = false;

  constructor(private readonly server: Server) {
    const { inFlight } = this;
    function finished(this: ServerResponse): void {
      inFlight.delete(this);
    }
    server.prependListener('request', (_request: IncomingMessage, response: ServerResponse) => {
      if (this.isDraining) response.shouldKeepAlive = false;
      inFlight.add(response);
      response.on('close', finished);
    });
  }

  /** From now on every answer says `Connection: close`, so callers give up their connections themselves. */
  begin(): void {
    this.isDraining = true;
    for (const response of this.inFlight) if (!response.headersSent) response.shouldKeepAlive = false;
  }

  /**
   * Refuses new connections, which callers can safely retry elsewhere, and waits for the calls in flight.
   * Idle connections get `idleGraceMs` to be used once more, since closing one races with a request on its way.
   * Resolves with the number of calls that outlasted `timeoutMs`.
   */
  async finish(idleGraceMs: number, timeoutMs: number): Promise<number> {
    const startedAt = performance.now();
    const elapsedMs = (): number => performance.now() - startedAt;
    const connections = promisify(this.server.getConnections.bind(this.server));
    // Connections that the kernel has queued would be reset, so the loop gets a turn to accept them.
    await nextTurn();
    // The HTTP server's own `close` would cut the idle connections too.
    if (this.server.listening) NetServer.prototype.close.call(this.server);
    while (elapsedMs() < timeoutMs) {
      const awaitsIdle = elapsedMs() < idleGraceMs && (await connections()) > 0;
      if (!awaitsIdle && this.calls() === 0) break;
      await sleep(CHECK_EVERY_MS);
    }
    // No request may begin while the host's hooks close its resources.
    this.server.closeIdleConnections?.();
    return this.calls();
  }

  /** An event stream never finishes by itself: the host ends it in its own hooks. */
  private calls(): number {
    const isStream = (response: ServerResponse): boolean =>
      String(response.getHeader('content-type') ?? response.req.headers.accept).startsWith(
        'text/event-stream',
      );
    return [...this.inFlight].filter((response) => !response.req.socket.destroyed && !isStream(response))
      .length;
  }
}
