import {
  type BeforeApplicationShutdown,
  Injectable,
  Logger,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Interval } from '@nestjs/schedule';
import { messageOf } from '#common';
import { Cluster } from './shared/cluster.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryEvents } from '../events/registry-events.js';
import { TICK_MS } from './mesh/mesh.js';
import { PeerCluster } from './peer-cluster.js';

/**
 * Joins the cluster at start-up, marks the node as ready, and leaves the cluster at shutdown. Saved state is read in
 * an earlier hook, `onModuleInit`, so the records that are copied from a peer are merged on top of it.
 */
@Injectable()
export class NodeLifecycle implements OnApplicationBootstrap, OnModuleDestroy, BeforeApplicationShutdown {
  constructor(
    private readonly cluster: Cluster,
    private readonly peers: PeerCluster,
    private readonly readiness: Readiness,
    private readonly events: RegistryEvents,
    private readonly host: HttpAdapterHost,
  ) {}

  onApplicationBootstrap(): void {
    // This is not awaited, because the server must start listening and accept registrations while the registry is being
    // copied.
    void this.open();
  }

  /**
   * Drives replication with peers. The decorator cannot be on `PeerCluster` itself: that object is provided under two
   * tokens, so Nest would schedule its method twice.
   */
  @Interval('muster:replication', TICK_MS)
  replicate(): void {
    this.peers.tick();
  }

  onModuleDestroy(): void {
    this.readiness.stopping = true;
  }

  async beforeApplicationShutdown(): Promise<void> {
    await this.cluster.stop();
  }

  private async open(): Promise<void> {
    try {
      await this.cluster.start();
    } catch (error) {
      new Logger('RegistryServer').error(`This node cannot join its cluster: ${messageOf(error)}`);
      return;
    }
    for (const prepare of this.readiness.preparations) await prepare();
    if (this.readiness.stopping) return;
    this.readiness.open = true;
    // The events are announced once the server is listening, so that code which subscribes in any start-up hook
    // receives both.
    this.host.listen$.subscribe({
      complete: () => {
        this.events.announce('registry-available');
        this.events.announce('server-started');
      },
    });
  }
}
