import type { OutgoingHttpHeaders, Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Logger } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Configuration } from '#config';
import { messageOf } from '#common';
import { ClientSettings, describeInstance, listenerOf } from '#eureka-client';
import { MeshPort } from '../registry/replication-port.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { HealthChecks, type HealthDetail } from '../telemetry/health-checks.js';
import { PollTracker } from './shared/poll-tracker.js';
import { Cluster, type PeerState } from './shared/cluster.js';
import { HttpLinks, introduction } from './http-links.js';
import { Mesh } from './mesh/mesh.js';
import type { PeerEndpoint } from './shared/peer-protocol.js';
import { ClusterSettings, PeerSettings } from './shared/peer-settings.js';
import { namesNodes, PeerUrls } from './shared/peer-urls.js';

const LOOKUP_RETRY_MS = 1000;
const DRAIN_LIMIT_MS = 2000;
const DRAIN_STEP_MS = 10;

/**
 * Replicates the registry directly with the nodes that `eureka.client.service-url` or DNS names. It does nothing until
 * `start` is called.
 */
@Injectable()
export class PeerCluster extends Cluster {
  /**
   * The replication logic, which exists from `start` to `stop`. A node with no configured peers has it too, because
   * other nodes may list this node as their peer.
   */
  private mesh: Mesh | undefined = undefined;
  private readonly logger = new Logger('Cluster');
  private readonly network: { urls: PeerUrls; links: HttpLinks } | undefined;
  private nextLookupAt = 0;
  private lookupFailing = false;

  constructor(
    private readonly registry: MeshPort,
    private readonly configuration: Configuration,
    private readonly settings: PeerSettings,
    private readonly host: HttpAdapterHost,
    private readonly pollTracker: PollTracker,
    health: HealthChecks,
  ) {
    super();
    if (!namesNodes(configuration.bind(ClientSettings))) return;
    this.network = {
      urls: new PeerUrls(configuration, registry.clock),
      links: new HttpLinks(configuration, describeInstance(configuration).instance.ipAddr, this.logger),
    };
    health.add('peers', () => this.health());
  }

  get mayEvict(): boolean {
    return this.mesh?.phase === 'open';
  }

  override get peerEndpoint(): PeerEndpoint | undefined {
    return this.mesh;
  }

  override get introduction(): OutgoingHttpHeaders {
    return this.mesh ? introduction(this.registry.nodeId) : {};
  }

  private get server(): Server {
    return this.host.httpAdapter.getHttpServer() as Server;
  }

  start(): Promise<void> {
    const rules = {
      ...this.settings,
      startWaitMs: this.configuration.bind(ClusterSettings).startWait,
      syncWhenTimestampDiffers: this.configuration.bind(RegistrySettings).syncWhenTimestampDiffers,
    };
    const polls = {
      report: () => this.pollTracker.report(this.peers()),
      merge: (report: unknown) => this.pollTracker.merge(report),
    };
    this.mesh = new Mesh(this.registry, { rules, polls, log: this.logger, defer: setImmediate });
    if (this.network) this.server.once('listening', () => this.tick());
    else this.mesh.connect([]);
    return this.mesh.opened;
  }

  async stop(): Promise<void> {
    const { mesh, network } = this;
    const deadline = performance.now() + DRAIN_LIMIT_MS;
    while (mesh && !mesh.drained && performance.now() < deadline) {
      mesh.tick();
      await sleep(DRAIN_STEP_MS);
    }
    this.mesh = undefined;
    mesh?.close();
    network?.urls.close();
    await network?.links.close();
  }

  peers(): PeerState[] {
    return this.mesh?.states() ?? [];
  }

  /**
   * Returns the details for the health endpoint. That endpoint needs no login, so the details give counts and no
   * addresses.
   */
  private health(): HealthDetail {
    const peers = this.peers();
    const reachable = peers.filter((peer) => peer.reachable).length;
    return { ok: reachable === peers.length, details: { reachable, unreachable: peers.length - reachable } };
  }

  /**
   * Runs one step of replication. No peer is called before this node is listening, because until then it could not
   * recognise its own URL in the list of peers.
   */
  tick(): void {
    if (!this.mesh || (this.network && !this.server.listening)) return;
    if (this.network && this.registry.clock.monotonicMs() >= this.nextLookupAt)
      void this.lookUp(this.network);
    this.mesh.tick();
  }

  private async lookUp({ urls, links }: { urls: PeerUrls; links: HttpLinks }): Promise<void> {
    this.nextLookupAt = Infinity;
    let waitMs = this.settings.peerEurekaNodesUpdateIntervalMs;
    try {
      const found = await urls.list(listenerOf(this.server));
      this.mesh?.connect(found.map((url) => links.to(url)));
      this.lookupFailing = false;
    } catch (error) {
      if (this.mesh && !this.lookupFailing) {
        this.logger.warn(`Cannot find the peers, and will keep trying: ${messageOf(error)}`);
      }
      this.lookupFailing = true;
      waitMs = LOOKUP_RETRY_MS;
    }
    this.nextLookupAt = this.registry.clock.monotonicMs() + waitMs;
  }
}
