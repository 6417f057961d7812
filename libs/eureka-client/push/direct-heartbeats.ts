import type { Clock } from '#common';
import type { Instance } from '#protocol';
import type { Exchange } from '../transport/exchange.js';
import type { NodeList } from '../transport/failover-transport.js';
import { RegistryApi } from '../transport/registry-api.js';
import type { ServiceUrl } from '../transport/service-url.js';

const MAX_NODES = 10;
/** Four rounds of 600 ms fit into the 2.5 s that a node gives an instance to answer its request for a heartbeat. */
const ROUNDS = 4;
const ROUND_MS = 600;
const TIMEOUT_MS = 3000;

/**
 * Sends extra heartbeats to chosen nodes of the registry. The regular heartbeats all go to one node, and do not help
 * when that node is frozen or cut off from the node that suspects this instance of having crashed.
 */
export class DirectHeartbeats {
  /**
   * The destinations that are being sent to now: a node's URL, or `everywhere`. A second request for one is ignored.
   */
  private readonly underWay = new Set<string>();

  constructor(
    private readonly http: Exchange,
    private readonly nodes: NodeList,
    /** Returns this instance's record, or `undefined` before its registration starts and after it is withdrawn. */
    private readonly instance: () => Instance | undefined,
    private readonly clock: Clock,
  ) {}

  /** Sends a heartbeat to one node. The promise never rejects. */
  async sendTo(server: ServiceUrl): Promise<void> {
    await this.sendUntilAnswered(server.href, [server]);
  }

  /** Sends a heartbeat to each known node, up to `MAX_NODES` of them. The promise never rejects. */
  async sendEverywhere(): Promise<void> {
    const servers = await this.nodes.list().catch(() => []);
    await this.sendUntilAnswered('everywhere', servers.slice(0, MAX_NODES));
  }

  /**
   * Sends the heartbeats up to `ROUNDS` times, until at least one node answers. A URL may belong to a load balancer
   * that sends only some requests to a frozen node, so a URL that did not answer is worth trying again.
   */
  private async sendUntilAnswered(destination: string, servers: readonly ServiceUrl[]): Promise<void> {
    if (this.underWay.has(destination)) return;
    this.underWay.add(destination);
    for (let round = 0; round < ROUNDS; round++) {
      const answered = await Promise.all(servers.map((server) => this.send(server)));
      if (answered.includes(true)) break;
    }
    this.underWay.delete(destination);
  }

  /**
   * Resolves to whether the node answered within `ROUND_MS`. The request is not aborted at that time, so a node that
   * is merely slow still receives the heartbeat.
   */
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
    const roundEnded = this.clock.sleep(ROUND_MS, { ref: false }).then(() => false);
    return Promise.race([answered, roundEnded]);
  }
}
