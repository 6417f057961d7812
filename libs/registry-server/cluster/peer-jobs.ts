import { Injectable } from '@nestjs/common';
import { Job } from '../jobs/job.js';
import { TICK_MS } from './mesh/mesh.js';
import { PeerCluster } from './peer-cluster.js';

/** Apart from the cluster, which is provided under two tokens and so would be scheduled twice. */
@Injectable()
export class PeerJobs {
  constructor(private readonly cluster: PeerCluster) {}

  @Job('replication', TICK_MS)
  tick(): void {
    this.cluster.tick();
  }
}
