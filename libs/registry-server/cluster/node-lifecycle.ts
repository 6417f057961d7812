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

/** Opens and closes the node. Saved state is read earlier, in `onModuleInit`, so a peer's copy lands on top of it. */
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
    // Not awaited: the port must open, and take writes, while the copy is under way.
    void this.open();
  }

  /** Not on `PeerCluster`, which is provided under two tokens and so would be scheduled twice. */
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
    if (this.readiness.stopping) return;
    this.readiness.open = true;
    // After the port opens, so that a subscriber from any start-up hook hears both.
    this.host.listen$.subscribe({
      complete: () => {
        this.events.announce('registry-available');
        this.events.announce('server-started');
      },
    });
  }
}
