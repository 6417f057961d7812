import { Channel, type ChannelCredentials, type ChannelOptions, connectivityState } from '@grpc/grpc-js';
import { authority } from '#common';
import type { Connection } from '../calling/instance-connections.js';
import type { Peer } from '../watching/tcp-probe.js';

const DEFAULTS: ChannelOptions = {
  // By default, channels to one address share a connection and its reconnect backoff. An instance that restarts at the
  // same address would then be held up by the backoff from its predecessor.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.max_reconnect_backoff_ms': 1000,
};
/** If one of these environment variables is set, grpc-js connects through the proxy that it names. */
const PROXY_VARIABLES = ['grpc_proxy', 'https_proxy', 'http_proxy'];

/** An ordinary grpc-js channel to one instance, which reports each change of its state to `listeners`. */
export class GrpcConnection implements Connection {
  readonly channel: Channel;
  /**
   * The address to probe when calls wait too long. It is `undefined` if a proxy may be in use, since this app may then
   * be unable to reach the instance directly.
   */
  readonly peer: Peer | undefined;
  /** These functions are called at every change of the channel's connectivity state. */
  readonly listeners: Set<() => void> = new Set();

  constructor(host: string, port: number, credentials: ChannelCredentials, settings: ChannelOptions) {
    this.channel = new Channel(`dns:${authority(host, port)}`, credentials, { ...DEFAULTS, ...settings });
    const mayUseProxy =
      settings['grpc.enable_http_proxy'] !== 0 && PROXY_VARIABLES.some((name) => process.env[name]);
    this.peer = mayUseProxy ? undefined : { remoteAddress: host, remotePort: port };
    this.watch();
  }

  get state(): connectivityState {
    return this.channel.getConnectivityState(false);
  }

  get isReady(): boolean {
    return this.state === connectivityState.READY;
  }

  close(): void {
    this.channel.close();
  }

  private watch(): void {
    if (this.state === connectivityState.SHUTDOWN) return;
    this.channel.watchConnectivityState(this.state, Infinity, () => {
      this.watch();
      for (const listener of this.listeners) listener();
    });
  }
}
