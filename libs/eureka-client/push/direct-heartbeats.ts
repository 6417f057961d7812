import type { Instance } from '#protocol';
import type { Exchange } from '../transport/exchange.js';
import type { NodeList } from '../transport/failover-transport.js';
import { RegistryApi } from '../transport/registry-api.js';
import type { ServiceUrl } from '../transport/service-url.js';

const MAX_NODES = 10;
const ROUNDS = 3;
const ROUND_MS = 800;

/** Heartbeats to particular nodes, beside the regular ones, which go to a node that may be frozen or cut off. */
export class DirectHeartbeats {
  private isSendingEverywhere = false;

  constructor(
    private readonly http: Exchange,
    private readonly nodes: NodeList,
    /** Gives nothing while the instance is not registered. */
    private readonly instance: () => Instance | undefined,
  ) {}

  /** Resolves to whether the node answered. It never rejects. */
  async sendTo(server: ServiceUrl, timeoutMs?: number): Promise<boolean> {
    const instance = this.instance();
    if (!instance) return false;
    const api = new RegistryApi({
      execute: async (call) =>
        call.read(await this.http.send(server, { ...call, timeoutMs, background: true })),
    });
    return api.renew(instance).then(
      () => true,
      () => false,
    );
  }

  /**
   * Tells every node that the instance lives, when they cannot learn that through its stream. It tries again while
   * none answers, since one URL may be a load balancer's that leads to the silent node only now and then.
   */
  async sendEverywhere(): Promise<void> {
    if (this.isSendingEverywhere) return;
    this.isSendingEverywhere = true;
    const servers = (await this.nodes.list().catch(() => [])).slice(0, MAX_NODES);
    for (let round = 0; round < ROUNDS; round++) {
      // The last round is patient, so that a node that is only slow gets one heartbeat that is not cut short.
      const timeoutMs = round < ROUNDS - 1 ? ROUND_MS : undefined;
      if ((await Promise.all(servers.map((server) => this.sendTo(server, timeoutMs)))).includes(true)) break;
    }
    this.isSendingEverywhere = false;
  }
}
