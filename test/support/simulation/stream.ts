import { PING_OVERDUE_MS } from '#protocol';
import type { RegistryCore } from '#registry-server/registry/registry-core';
import { LOCAL } from '#registry-server/registry/registry';
import { WatchSettings } from '#registry-server/watch/watch-settings';
import { APP, type SimulatedClient } from './client.js';
import type { Network, SimulatedNode } from './network.js';

const { keepAliveInterval } = new WatchSettings();

interface Link {
  readonly node: SimulatedNode;
  readonly core: RegistryCore;
  readonly end: (byNode: boolean) => void;
  pingedAt: number;
  cutOffs: number;
  isOverdue: boolean;
}

/**
 * Simulates one instance's watch stream to a node, with the same timing of pings and timeouts as the real client and
 * server.
 */
export class SimulatedStream {
  /** Set this to simulate a frozen process, which sends nothing although its connection stays open. */
  isFrozen = false;
  /** The node to which the next stream is opened, provided that the node answers. */
  preferred: SimulatedNode | undefined;
  private link: Link | undefined;

  constructor(
    private readonly client: SimulatedClient,
    private readonly network: Network,
  ) {
    network.timeline.every(
      250,
      () => {
        if (!this.isFrozen) this.step();
      },
      250 * network.random(),
    );
  }

  /** Simulates a reset of the connection that both the instance and the node notice. */
  reset() {
    const { link } = this;
    this.link = undefined;
    link?.node.run(link.core, () => link.end(false));
  }

  private step() {
    const { link, client } = this;
    const { now } = this.network.timeline;
    if (!link) {
      if (client.alive) this.open();
      return;
    }
    const { node, core } = link;
    if (!client.alive || !node.up || node.core !== core || now - link.pingedAt > 3 * keepAliveInterval)
      return this.reset();
    if (this.hears(node) && now - link.pingedAt >= keepAliveInterval) {
      if (link.cutOffs < node.cutOffs) this.renewEverywhere();
      Object.assign(link, { pingedAt: now, cutOffs: node.cutOffs, isOverdue: false });
    } else if (!link.isOverdue && now - link.pingedAt >= keepAliveInterval + PING_OVERDUE_MS) {
      link.isOverdue = true;
      this.renewEverywhere();
    }
  }

  private open() {
    const { client, network, preferred } = this;
    const nodes = [...network.nodes.values()].filter(
      (node) => this.hears(node) && node.mesh.phase === 'open',
    );
    const node = nodes.includes(preferred!) ? preferred : nodes[Math.floor(network.random() * nodes.length)];
    if (!node) return;
    const ask = () =>
      network.timeline.after(25, () => {
        if (!this.isFrozen && this.hears(node)) client.beat(node);
      });
    client.heardAt = network.timeline.now;
    const end = node.detector.connect({ app: APP, id: client.id }, ask, LOCAL, true);
    this.link = {
      node,
      core: node.core,
      end,
      pingedAt: client.heardAt,
      cutOffs: node.cutOffs,
      isOverdue: false,
    };
  }

  private renewEverywhere() {
    for (const node of this.network.nodes.values()) if (this.hears(node)) this.client.beat(node);
  }

  private hears(node: SimulatedNode) {
    return node.answers && this.client.reaches(node);
  }
}
