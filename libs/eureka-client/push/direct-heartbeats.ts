import { setTimeout as sleep } from 'node:timers/promises';
import type { Instance } from '#protocol';
import type { Exchange } from '../transport/exchange.js';
import type { NodeList } from '../transport/failover-transport.js';
import { RegistryApi } from '../transport/registry-api.js';
import type { ServiceUrl } from '../transport/service-url.js';

const MAX_NODES = 10;
/** Together they fit into the time that a node gives an instance to answer. */
const ROUNDS = 4;
const ROUND_MS = 600;
const TIMEOUT_MS = 3000;

/** Heartbeats to particular nodes, beside the regular ones, which go to a node that may be frozen or cut off. */
export class DirectHeartbeats {
  private readonly underWay = new Set<string>();

  constructor(
    private readonly http: Exchange,
    private readonly nodes: NodeList,
    /** Gives nothing while the instance is not registered. */
    private readonly instance: () => Instance | undefined,
  ) {}

  /** It never rejects. */
  async sendTo(server: ServiceUrl): Promise<void> {
    await this.sendUntilAnswered(server.href, [server]);
  }

  /** Tells every node that the instance lives, when they cannot learn that through its stream. It never rejects. */
  async sendEverywhere(): Promise<void> {
    await this.sendUntilAnswered('everywhere', (await this.nodes.list().catch(() => [])).slice(0, MAX_NODES));
  }

  /** A URL may be a load balancer's that leads to a frozen node only now and then, so silence is tried again. */
  private async sendUntilAnswered(purpose: string, servers: readonly ServiceUrl[]): Promise<void> {
    if (this.underWay.has(purpose)) return;
    this.underWay.add(purpose);
    for (let round = 0; round < ROUNDS; round++) {
      if ((await Promise.all(servers.map((server) => this.send(server)))).includes(true)) break;
    }
    this.underWay.delete(purpose);
  }

  /** Resolves to whether the node answered. One that is only slow still takes the heartbeat. */
  private async send(server: ServiceUrl): Promise<boolean> {
    const instance = this.instance();
    if (!instance) return false;
    const api = new RegistryApi({
      execute: async (call) =>
        call.read(await this.http.send(server, { ...call, timeoutMs: TIMEOUT_MS, background: true })),
    });
    const answered = api.renew(instance).then(
      () => true,
      () => false,
    );
    return Promise.race([answered, sleep(ROUND_MS, false, { ref: false })]);
  }
}
