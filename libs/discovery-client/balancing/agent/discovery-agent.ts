import { AsyncResource } from 'node:async_hooks';
import { Agent, type ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';
import { onRequest, onSocketFree } from '../../internals/node-agent.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { BalancedSocket } from './balanced-socket.js';
import { SocketPool } from './socket-pool.js';

/**
 * An `http.Agent` for which a request's host is the name of a service. Each request is balanced and retried as with
 * `DiscoveryHttp`, and may have the call options among its own. Its `timeout` keeps the meaning that Node gives it.
 */
export class DiscoveryAgent extends Agent {
  private readonly pool = new SocketPool();

  /** @internal */
  constructor(private readonly caller: ServiceCaller) {
    super({ keepAlive: true });
    // A request that has waited under `maxSockets` gets a socket that Node made with the options of another.
    onRequest(this, (request, options) => {
      const context = new AsyncResource('BalancedRequest');
      request.prependOnceListener('socket', (socket: Duplex) =>
        (socket as BalancedSocket).serve(request, options, context),
      );
    });
    onSocketFree(this, (socket) => (socket as BalancedSocket).free());
  }

  /** The options may be those of another request, so each socket is given its own when its request takes it. */
  override createConnection(_options: ClientRequestArgs): Duplex {
    return new BalancedSocket(this.caller, this.pool);
  }

  /** Closes the idle connections, and the others as their requests end. */
  onApplicationShutdown(): void {
    this.pool.close();
  }

  override destroy(): void {
    super.destroy();
    this.pool.close();
  }
}
