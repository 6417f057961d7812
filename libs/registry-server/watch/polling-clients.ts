import { Injectable } from '@nestjs/common';
import { Cluster } from '../cluster/shared/cluster.js';
import { PollTracker } from '../cluster/shared/poll-tracker.js';

/**
 * Tells a stopping instance whether any client of the cluster polls for lists instead of using the event
 * stream. Such a client learns late that the instance has left, so the instance must go on serving for
 * longer.
 */
@Injectable()
export class PollingClients {
  constructor(
    private readonly tracker: PollTracker,
    private readonly cluster: Cluster,
  ) {}

  /**
   * Whether a client that polls may know an instance which has been registered for `listedForMs`. The answer
   * is also true when the cluster cannot be sure, for example because a peer is unreachable.
   */
  mayExist(listedForMs: number): boolean {
    return this.tracker.mayHavePollers(this.cluster.peers(), listedForMs);
  }
}
