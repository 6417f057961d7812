import { AsyncResource } from 'node:async_hooks';
import { Agent, type ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';
import { onRequest, onSocketFree } from '../../internals/node-agent.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { BalancedSocket } from './balanced-socket.js';
import { SocketPool } from './socket-pool.js';

/**
 * An `http.Agent` that takes a request's host for the name of a service. Each request is balanced and retried as with
 * `DiscoveryHttp`, and its options may include the `CallOptions`. Only `timeout` keeps the meaning that Node gives it.
 */
export class DiscoveryAgent extends Agent {
  private readonly pool = new SocketPool();

  /** @internal */
  constructor(private readonly caller: ServiceCaller) {
    super({ keepAlive: true });
    // A request that has waited under `maxSockets` may get a socket that Node has created with the options of another
    // request. So each request passes its own options to the socket that it is given.
    onRequest(this, (request, options) => {
      const context = new AsyncResource('BalancedRequest');
      request.prependOnceListener('socket', (socket: Duplex) =>
        (socket as BalancedSocket).serve(request, options, context),
      );
    });
    onSocketFree(this, (socket) => (socket as BalancedSocket).free());
  }

  /**
   * Creates the stand-in socket for a request. The options are ignored, because Node may give the socket to a different
   * request than the one they belong to.
   */
  override createConnection(_options: ClientRequestArgs): Duplex {
    return new BalancedSocket(this.caller, this.pool);
  }

  /** Closes the idle connections at once, and each of the others when its request has ended. */
  onApplicationShutdown(): void {
    this.pool.close();
  }

  override destroy(): void {
    super.destroy();
    this.pool.close();
  }
}
