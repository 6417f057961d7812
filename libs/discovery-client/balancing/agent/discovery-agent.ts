import { Agent, type ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';
import { mapRequestOptions, onSocketFree } from '../../internals/node-agent.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import type { RequestOptions } from './agent-call.js';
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
    // Node would set a missing `servername` from `Host`, which names the service and not the instance.
    mapRequestOptions<RequestOptions>(this, (options) => ({ ...options, ownServername: options.servername }));
    onSocketFree(this, (socket) => (socket as BalancedSocket).free());
  }

  override createConnection(options: ClientRequestArgs): Duplex {
    return new BalancedSocket(options, this.caller, this.pool);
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
